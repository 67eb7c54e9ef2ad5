"""The public face of a collection that has tenants."""

from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace as changed
from typing import TYPE_CHECKING, Any, Self

from wfr_graph.db.dialects.choice import Target
from wfr_graph.store.core import tenancy
from wfr_graph.store.family_store import FamilyStore, handle_of
from wfr_graph.store.feeds.methods import FeedsMethods
from wfr_graph.values.errors import InputError, NoStoreError
from wfr_graph.values.progress import STORING_TENANTS
from wfr_graph.values.provenance import column_names, field_names
from wfr_graph.values.records import check_name
from wfr_graph.values.results import Answer, Assignment, Clustering, Insertion, Refreshed, Synced
from wfr_graph.values.settings import Settings

if TYPE_CHECKING:
    from wfr_graph.store.records.intake import Intake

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
                f"The tenants of {self.collection!r} go by {recorded!r}, not {field!r}. If that "
                "column has been renamed, follow a view that has the old name."
            )
        return check_name("The field that names the tenant", recorded or field)

    @classmethod
    def of(cls, store: FamilyStore, field: str | None = None) -> Self | None:
        """Returns the tenants of a store's collection, if it has any or `field` says that it
        will."""
        state = changed(handle_of(store), for_tenants=True).peek()
        has_some = field is not None or (state and state.chosen.tenant_field)
        return cls(store, store.collection, field=field) if has_some else None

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
        return {
            name.partition(":")[2]: each.records
            for name, each in tenancy.tallies(self._handle).items()
        }

    def totals(self) -> dict[str, int]:
        """Counts the records, families and outliers of all the tenants, and the tenants."""
        found = tenancy.tallies(self._handle).values()
        return {
            "records": sum(each.records for each in found),
            "families": sum(each.n_families for each in found),
            "outliers": sum(each.n_outliers for each in found),
            "tenants": len(found),
        }

    def _name(self, key: Any) -> str:
        return tenancy.tenant_named(self.collection, self.field, key)

    def __iter__(self) -> Iterator[str]:
        return iter(self.sizes())

    def __len__(self) -> int:
        return len(self.sizes())

    def __bool__(self) -> bool:
        return True

    def __contains__(self, key: object) -> bool:
        try:
            return self._name(key) in tenancy.tallies(self._handle)
        except InputError:
            return False

    def __getitem__(self, key: Any) -> FamilyStore:
        """Returns a tenant's store, which works until this object is closed."""
        return self._store.sibling(self._handle.tenant(self._name(key)).collection)

    def _begin(self, options: dict[str, Any], anew: bool = False) -> None:
        """Records the operator's settings and model. It takes the settings out of the `options`."""
        from wfr_graph.store.tenants import parent

        settings = {name: options.pop(name) for name in options.keys() & vars(Settings()).keys()}
        state = self._handle.peek()
        if state and state.settings.timed_by and not anew and "time_field" in settings:
            options["time_field"] = settings.pop("time_field")
        options["model"] = options.get("model") or self._model
        self._remember_function(settings)
        parent.begin(
            self._handle.embedding_at(options.get("endpoint")),
            self.field,
            self._settings | settings,
            options["model"],
            options.get("prefix"),
            anew,
        )

    def _intakes(
        self, rows: Iterable[str], options: dict[str, Any], **how: bool
    ) -> dict[str, "Intake"]:
        from wfr_graph.store.records.intake import Intake

        embedding = {name: options.get(name) for name in ("model", "endpoint", "prefix")}
        return {name: Intake(self._handle.tenant(name), embedding, **how) for name in rows}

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

        It takes what `FamilyStore.fit` does. With `replace`, only the new tenants remain. Each
        keeps its old records until its new ones are committed.
        """
        from wfr_graph.store.admin.info import drop
        from wfr_graph.store.clustering import fit
        from wfr_graph.store.records.intake import Intake, split_options
        from wfr_graph.store.tenants import parent

        reading, settings = split_options({"model": self._model} | options)
        requested = Settings().changed(self._settings | settings)
        if (count := sum(self.sizes().values())) and not replace:
            raise InputError(
                f"The tenants of {self.collection!r} already hold {count:,} records.",
                "Pass `replace=True` to start over. `insert()` adds to them.",
            )
        records = Intake(self._handle, reading, fresh=True).read(vectors, ids, metadata)
        records = changed(records, ids=records.ids or list(range(len(records))))
        if not (rows := parent.rows_by_tenant(self.collection, self.field, records)):
            raise InputError("There is nothing to fit. Give at least one vector.")
        fit.times_of(records, requested, required=True)
        shares = {}
        for name, intake in self._intakes(rows, reading, fresh=True, anew=True).items():
            shares[name] = fit.first_records(intake, records.rows(rows[name]), requested, False)
            fit.Addition(intake.handle, shares[name], False, None, requested).rehearse()
        self._begin(options, anew=True)
        with tenancy.amending(self._handle) as (_, state):
            state.chosen = state.chosen.but(columns=records.columns)
        found = tenancy.in_turn(
            shares,
            STORING_TENANTS,
            lambda name: fit.fit(self._handle.tenant(name), shares[name], requested, True, False),
        )
        for name in tenancy.tallies(self._handle).keys() - found.keys():
            drop(self._handle.tenant(name))
        self._handle.database.tidy()
        return {name.partition(":")[2]: found[name] for name in sorted(found)}

    def add(
        self,
        vectors: Any,
        ids: Any = None,
        metadata: Any = None,
        *,
        replace: bool = False,
        **options: Any,
    ) -> Insertion:
        """Stores each record in its tenant, which is fitted if it is new. Ids count in a tenant.

        All the records are checked before the first tenant's commit.
        """
        from wfr_graph.store.clustering.fit import Addition
        from wfr_graph.store.records.insert import counted
        from wfr_graph.store.records.intake import Intake
        from wfr_graph.store.tenants import parent

        self._begin(options)
        intake = Intake(self._handle, options)
        records = intake.bind(intake.read(vectors, ids, metadata))
        rows = parent.rows_by_tenant(self.collection, self.field, records)
        records, additions = parent.with_ids(self._handle, records), {}
        for name, own in self._intakes(rows, options).items():
            additions[name] = Addition.of(own, records.rows(rows[name]), replace, {})
            if len(rows) > 1:
                additions[name].rehearse()
        found = tenancy.in_turn(additions, STORING_TENANTS, lambda name: additions[name].commit())
        if rows and intake.state:
            parent.remember_columns(self._handle, intake.state, records.columns)
        if sum(not each.state for each in additions.values()) >= tenancy.MANY_TENANTS:
            self._handle.database.tidy()
        return counted(
            parent.gathered_answers(records, [(rows[n], found[n]) for n in rows], own_ids=True),
            records,
            new=sum(each.n_new for each in found.values()),
            replaced=sum(each.n_replaced for each in found.values()),
        )

    insert = add

    def predict(
        self, vectors: Any, ids: Any = None, metadata: Any = None, **options: Any
    ) -> Assignment:
        """Labels each record by its own tenant's families, and writes nothing."""
        from wfr_graph.store.records.intake import Intake
        from wfr_graph.store.tenants import parent

        if not (intake := Intake(self._handle, options, stored=False)).state:
            raise NoStoreError(f"There is no collection {self.collection!r} yet. Fit one first.")
        records, sizes = intake.read(vectors, ids, metadata), tenancy.tallies(self._handle)
        rows = parent.rows_by_tenant(self.collection, self.field, records)
        embedding = {name: options.get(name) for name in ("model", "endpoint")}
        answers = [
            (own, self._store.sibling(name).predict(records.rows(own), **embedding))
            for name, own in rows.items()
            if name in sizes
        ]
        return parent.gathered_answers(records, answers, own_ids=False)

    def stream(self, records: Iterable[Any], **options: Any) -> Iterator[Answer]:
        self._begin(options)
        return super().stream(records, **options)

    def follow(self, table: str, **options: Any) -> Generator[Synced, None, None]:
        self._begin(options)
        return super().follow(table, **options)

    def refresh(self) -> Refreshed:
        """Refreshes the tenants that have changed, and reclusters those for which that is due."""
        with self.upkeep().in_background() as keep_current:
            return keep_current()

    def _each(self, doing: str, work: Callable[[FamilyStore], object]) -> None:
        filled = [key for key, records in self.sizes().items() if records]
        tenancy.in_turn(filled, doing, lambda key: work(self[key]))

    def recluster(self, **options: Any) -> None:
        """Reclusters every tenant. The settings also hold for those to come."""
        settings = {
            k: v for k, v in options.items() if k not in ("lean", "rebuild", "if_due", "undo")
        }
        Settings().changed(settings)
        self._each("Reclustering the tenants", lambda store: store.recluster(**options))
        with tenancy.amending(self._handle) as (_, state):
            requested = state.chosen.requested.changed(settings)
            state.change_settings(requested, requested)

    def reembed(
        self,
        *,
        model: str | None = None,
        text: Any = None,
        endpoint: str | None = None,
        prefix: str | None = None,
    ) -> None:
        """Embeds every tenant's stored texts by another model. If it is cut short, run it again."""
        from wfr_graph.store.tenants import parent

        if not (model or self._handle.embedder):
            raise InputError("Give a model to embed the stored text with.")
        self._each(
            "Embedding the tenants",
            lambda store: store.reembed(model=model, text=text, endpoint=endpoint, prefix=prefix),
        )
        with tenancy.amending(self._handle) as (_, state):
            chosen = parent.with_model(
                self._handle.embedding_at(endpoint), state.chosen, model, prefix
            )
            fields = field_names(column_names(text)) or chosen.columns.text
            state.chosen = chosen.but(columns=changed(chosen.columns, text=fields, vector=()))
        self._model = None

    def drop(self) -> None:
        """Removes all the tenants. `tenants[key].drop()` removes one."""
        from wfr_graph.store.admin.info import drop

        for name in tenancy.tallies(self._handle):
            drop(self._handle.tenant(name), with_its_parent=True)
        drop(self._handle)

    def clear(self, **options: Any) -> None:
        """Removes all the tenants, but goes on keeping later records apart by the same field.

        The columns are forgotten, and the `options` are the model and the settings from now on.
        """
        from wfr_graph.store.admin.info import drop

        for name in tenancy.tallies(self._handle):
            drop(self._handle.tenant(name))
        self._begin(options, anew=True)
