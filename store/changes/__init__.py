"""Small commits: their files, how reading merges them, and the history by which indexes are mended.

Start with `layers.py`, then `arrays.py` and `history.py`.
"""
