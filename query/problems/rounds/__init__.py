"""`rounds`: seeds for several independent rounds.

Start with `declaration.py`, then `solve.py`.
"""
