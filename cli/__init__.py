"""Private. Click commands and rendering."""
