"""Edges that get their tags and probabilities from a log of actions. Start with `derive.py`."""
