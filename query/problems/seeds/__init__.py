"""`seeds`: the users who reach the most targets.

Start with `declaration.py`, then `solve.py`.
"""
