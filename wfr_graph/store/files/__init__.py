"""A collection that is fed by uploads: looking at a file, storing it, and taking it out again."""

from wfr_graph.store.files.methods import Files

__all__ = ["Files"]
