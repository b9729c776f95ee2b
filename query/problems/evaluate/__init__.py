"""The `evaluate` query. Start with `solve.py`."""
