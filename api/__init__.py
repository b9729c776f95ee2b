"""reachdb: an embedded influence database."""
