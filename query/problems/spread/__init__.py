"""`spread`: how many targets given seeds reach.

Start with `declaration.py`, then `solve.py`.
"""
