"""An answer as a report: a file to hand on, the notebook's view, and what the server's page shows.

Start with `content.py`, which turns a `Brief` into the one `Report` that `html.py` and `workbook.py` lay out.
"""
