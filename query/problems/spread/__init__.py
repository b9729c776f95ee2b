"""The `spread` query. Start with `solve.py`."""
