"""`learn`: user and item vectors from the ratings and the social graph. Start with `run.py`."""
