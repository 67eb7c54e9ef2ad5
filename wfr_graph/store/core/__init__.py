"""What every feature works with: the open handle, its index, and ways to read the graph."""
