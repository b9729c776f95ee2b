"""One package a query, named as users name it. In each, start with `solve.py`."""
