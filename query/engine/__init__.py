"""What every query is handed: its request, its job, its samples and its intervals. Start with `job.py`."""
