"""What `tags` and `campaign` share: searches over the world index, and the methods of Ke, Khan and Cong."""
