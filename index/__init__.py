"""Private. Random numbers, samplers, the RR index, the world index and their build jobs."""
