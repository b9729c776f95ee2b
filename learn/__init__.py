"""What is fitted from data: edge probabilities, and a recommender. Start with `probabilities/run.py`."""
