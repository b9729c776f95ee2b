"""One file a format, each of which turns an input into a table whose columns have no roles yet.

Start at `table`, which lists the formats and tells them apart by their content.
"""
