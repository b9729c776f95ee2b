"""The `seeds` query. Start with `solve.py`."""
