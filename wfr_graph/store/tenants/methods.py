"""The public face of a collection that has tenants."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace as changed
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from wfr_graph.db.database import Target
from wfr_graph.store.core.handle import Handle
from wfr_graph.store.family_store import FamilyStore, handle_of
from wfr_graph.store.feeds.methods import FeedsMethods
from wfr_graph.values.errors import InputError, NoStoreError
from wfr_graph.values.records import check_name
from wfr_graph.values.results import Assignment, Clustering, Refreshed
from wfr_graph.values.settings import Settings

if TYPE_CHECKING:
    from wfr_graph.store.feeds.stream import Stream
    from wfr_graph.store.feeds.sync import Sync
    from wfr_graph.store.records.intake import Batch
    from wfr_graph.store.tenants.parent import Parent

_OPENING = ("create", "cache_dir", "timeout", "schema", "endpoint", "embedder")


class Tenants(FeedsMethods):
    """Keeps each tenant's records in a collection of its own, named `collection:key`.

    `stream`, `sync` and `follow` are those of `FamilyStore`, for all the tenants at once.

    Args:
        database: As for `FamilyStore`. Or an open store, whose connections are then shared.
        collection: The name that the tenants' collections begin with. It has no colon.
        field: The metadata field, or the table's column, that names a record's tenant. It is
            remembered.
        model: The model of every tenant.
        options: Those of `FamilyStore`, and settings for every tenant.
    """

    def __init__(
        self,
        database: Target | FamilyStore,
        collection: str = "default",
        *,
        field: str | None = None,
        model: str | None = None,
        **options: Any,
    ) -> None:
        if ":" in check_name("A collection's name", collection):
            raise InputError(
                f"A collection with tenants has no colon in its name; got {collection!r}."
            )
        opening = {name: options.pop(name) for name in _OPENING if name in options}
        Settings().changed(options)
        self.collection, self._settings, self._model = collection, options, model
        self._owns = not isinstance(database, FamilyStore)
        self._store = (
            database
            if isinstance(database, FamilyStore)
            else FamilyStore(database, collection, **opening)
        )
        self._handle = changed(handle_of(self._store).sibling(collection), for_tenants=True)
        self._remember_function(options)
        try:
            self.field = self._checked(field)
        except BaseException:
            self.close()
            raise

    def _checked(self, field: str | None) -> str:
        state = self._handle.peek()
        recorded = state.chosen.tenant_field if state else None
        if state and not recorded:
            raise InputError(
                f"Collection {self.collection!r} has no tenants, and cannot be given any. Choose "
                "another name, or drop it."
            )
        if recorded and field not in (None, recorded):
            raise InputError(
                f"The tenants of {self.collection!r} go by {recorded!r}, not {field!r}."
            )
        return check_name("The field that names the tenant", recorded or field)

    @property
    def _parent(self) -> "Parent":
        from wfr_graph.store.tenants.parent import Parent

        return Parent(self._handle, self.field)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        if self._owns:
            self._store.close()

    def __repr__(self) -> str:
        return f"Tenants({self._store.location!r}, {self.collection!r}, field={self.field!r})"

    def sizes(self) -> dict[str, int]:
        """Returns each tenant's number of records, by its key."""
        start = len(self.collection) + 1
        return {name[start:]: each.records for name, each in self._parent.tallies().items()}

    def __iter__(self) -> Iterator[str]:
        return iter(self.sizes())

    def __len__(self) -> int:
        return len(self.sizes())

    def __bool__(self) -> bool:
        return True

    def __contains__(self, key: object) -> bool:
        try:
            return self._parent.name_for(key) in self._parent.tallies()
        except InputError:
            return False

    def __getitem__(self, key: Any) -> FamilyStore:
        """Returns a tenant's store, which works until this object is closed."""
        return self._store.sibling(self._parent.tenant(self._parent.name_for(key)).collection)

    def _taken(
        self,
        data: Any,
        ids: Any,
        metadata: Any,
        options: dict[str, Any],
        vet: Any,
        anew: bool = False,
    ) -> "Batch":
        from wfr_graph.store.records import intake

        handle = self._handle.embedding_at(options.pop("endpoint", None))
        model, state = options.pop("model", None) or self._model, handle.peek()
        fresh = anew or not (state and state.fed)
        data = intake.by_options(handle, data, options, model, fresh)
        return intake.take(handle, data, ids, metadata, model, fresh=fresh, vet=vet)

    def fit(
        self,
        vectors: Any,
        ids: Any = None,
        metadata: Any = None,
        *,
        replace: bool = False,
        **options: Any,
    ) -> dict[str, Clustering]:
        """Stores and clusters the first records, and returns each tenant's result by its key.

        It takes what `FamilyStore.fit` does. With `replace`, only the new tenants remain.
        """
        from wfr_graph.store.records.intake import READING_OPTIONS
        from wfr_graph.store.tenants import dealing

        reading = {n: options.pop(n) for n in {*READING_OPTIONS, "endpoint"} & options.keys()}
        requested = Settings().changed(self._settings | options)
        if (records := sum(self.sizes().values())) and not replace:
            raise InputError(
                f"The tenants of {self.collection!r} already hold {records:,} records. Use insert "
                "to add to them, or replace=True (--replace) to start over."
            )
        self._remember_function(options)
        vet = partial(dealing.vet, self._parent, requested)
        batch = self._taken(vectors, ids, metadata, reading, vet, anew=True)
        found, start = dealing.fit(self._parent, batch, requested), len(self.collection) + 1
        return {name[start:]: found[name] for name in sorted(found)}

    def insert(
        self,
        vectors: Any,
        ids: Any = None,
        metadata: Any = None,
        *,
        replace: bool = False,
        **options: Any,
    ) -> Assignment:
        """Stores each record in its tenant, which is fitted if it is new. Ids count in a tenant."""
        from wfr_graph.store.tenants import dealing

        batch = self._taken(vectors, ids, metadata, options, self._parent.rows_by_tenant)
        return dealing.insert(self._parent, batch, self._settings, replace)

    def predict(
        self, vectors: Any, ids: Any = None, metadata: Any = None, **options: Any
    ) -> Assignment:
        """Labels each record by its own tenant's families, and writes nothing."""
        from wfr_graph.store.tenants import dealing

        if not self._handle.peek():
            raise NoStoreError(f"There is no collection {self.collection!r} yet. Fit one first.")
        batch = self._taken(vectors, ids, metadata, options, self._parent.rows_by_tenant)
        return dealing.predict(self._parent, batch)

    def refresh(self) -> Refreshed:
        """Refreshes the tenants that have changed, and reclusters those for which that is due."""
        with self._upkeep(True, True, None) as upkeep:
            done: Refreshed = upkeep.tend()
        return done

    def recluster(self, **settings: Any) -> None:
        """Reclusters every tenant. The settings also hold for those to come."""
        from wfr_graph.store.tenants import together

        together.recluster(self._parent, settings)

    def reembed(
        self, *, model: str | None = None, text: Any = None, endpoint: str | None = None
    ) -> None:
        """Embeds every tenant's stored texts by another model. If it is cut short, run it again."""
        from wfr_graph.store.tenants import together

        together.reembed(self._parent, self._handle.embedding_at(endpoint), model, text)
        self._model = None

    def drop(self) -> None:
        """Removes all the tenants. `tenants[key].drop()` removes one."""
        from wfr_graph.store.admin.drop import drop

        for name in self._parent.tallies():
            drop(self._parent.tenant(name))
        drop(self._handle)

    def _stream(self, settings: Any, model: Any, *rest: Any) -> "Stream":
        from wfr_graph.store.tenants.feeds import TenantStream

        self._parent.begun(settings := self._settings | settings)
        return TenantStream(
            self._handle, settings, model or self._model, *rest, parent=self._parent
        )

    def _sync(self, asked: Any, settings: Any, delete: bool) -> "Sync":
        from wfr_graph.store.tenants.feeds import TenantSync

        asked = changed(asked, model=asked.model or self._model)
        return TenantSync(
            self._handle, asked, self._settings | settings, delete, parent=self._parent
        )

    def _to_tend(self, windowed: bool) -> Callable[[], Iterable[Handle]]:
        from wfr_graph.store.tenants.parent import Changed

        return Changed(self._parent, windowed)


def tenants_of(store: FamilyStore, field: str | None = None) -> Tenants | None:
    """Returns the tenants of a store's collection, if it has any or `field` says that it will."""
    has_some = field is not None or handle_of(store).tenant_field()
    return Tenants(store, store.collection, field=field) if has_some else None


def parent_of(tenants: Tenants) -> "Parent":
    return tenants._parent
