"""Private. The schema, views and ingest transforms, as `.sql` files."""
