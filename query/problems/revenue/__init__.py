"""`revenue`: items for users, for the most revenue.

Start with `declaration.py`, then `solve.py`.
"""
