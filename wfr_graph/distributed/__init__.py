"""The neighbour search spread over Dask workers. The far smaller graph stays on one node."""
