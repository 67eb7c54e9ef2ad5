"""Keeping the families current."""

from wfr_graph.store.core.handle import Methods
from wfr_graph.values.results import Refreshed


class RefreshMethods(Methods):
    def refresh(self) -> Refreshed:
        """Brings the families up to date with the inserts and deletes since the last refresh.

        New topics are born, outliers settle, borders move, and families split or merge. The level
        stays until the collection has doubled, and the cost follows the change, not its size.
        """
        from wfr_graph.store.refresh import refresh

        return refresh.refresh(self._handle)
