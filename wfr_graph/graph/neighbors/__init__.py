"""The neighbour graph: its lists, their resemblances, and where a new point fits in it."""
