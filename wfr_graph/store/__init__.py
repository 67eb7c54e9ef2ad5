"""The use cases, composed from the layers above. `FamilyStore` is their table of contents."""

from wfr_graph.store.family_store import FamilyStore

__all__ = ["FamilyStore"]
