"""Vectors in, neighbour lists out. Knows nothing of SQL or families."""
