"""A file for each kind: its keys, how each engine takes it, and its cost."""
