"""Private. The directory on disk: manifest, tables, atomic writes and mapped partitions."""
