"""`--where`: the nodes that meet a condition in SQL. Start with `select.py`."""
