"""An answer as words, tables, a picture or a file. Start with `summary.py`; `charts.py` is what can be drawn.

`report/` makes the report. A query's declaration says what to show. Nothing here knows any one query.
"""
