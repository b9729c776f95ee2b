"""The `block` query. Start with `solve.py`."""
