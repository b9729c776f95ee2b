"""`opinion`: seeds that reach those who will like an item.

Start with `declaration.py`, then `solve.py`.
"""
