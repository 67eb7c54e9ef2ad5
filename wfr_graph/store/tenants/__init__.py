"""One collection for each customer, fed and kept current together."""

from wfr_graph.store.tenants.methods import Tenants

__all__ = ["Tenants"]
