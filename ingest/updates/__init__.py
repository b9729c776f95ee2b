"""Small appends and removals, which read and write only what they touch.

Start with `run.py`.
"""
