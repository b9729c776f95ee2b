"""Private. What every other folder needs: errors, option declarations, compilation and threads."""
