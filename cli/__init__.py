"""The `reachdb` command: Click commands made from the declarations, and printing. Start with `main.py`."""
