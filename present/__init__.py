"""An answer as words, tables, a picture or a file. Start with `summary.py`; `charts.py` is what can be drawn.

A query's declaration says what to show. Nothing here knows any one query.
"""
