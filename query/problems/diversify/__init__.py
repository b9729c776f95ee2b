"""`diversify`: stories for users, for the widest exposure to views.

Start with `declaration.py`, then `solve.py`.
"""
