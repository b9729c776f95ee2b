"""The `tags` query. Start with `solve.py`."""
