"""The views and ingest transforms as `.sql` files, and how they are run. Start with `scripts.py`."""
