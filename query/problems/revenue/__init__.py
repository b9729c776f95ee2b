"""The `revenue` query. Start with `solve.py`."""
