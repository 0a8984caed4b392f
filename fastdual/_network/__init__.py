"""Road networks: links, their costs, and shortest paths. No file handling."""
