"""From the neighbour graph to scored edges, and from those to families."""
