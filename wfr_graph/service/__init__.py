"""The HTTP service: a thin layer over the public Python API."""
