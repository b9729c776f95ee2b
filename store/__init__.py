"""The directory on disk: manifest, tables, atomic writes and mapped partitions.

Start with `directory.py`, then `snapshot.py`.
"""
