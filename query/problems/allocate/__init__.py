"""`allocate`: users for ads, with the least regret against their budgets.

Start with `declaration.py`, then `solve.py`.
"""
