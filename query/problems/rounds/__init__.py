"""The `rounds` query. Start with `solve.py`."""
