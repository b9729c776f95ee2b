"""What the database can add to an answer, for its report. Start with `gather.py`."""
