"""Drawing all the families."""

from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

from wfr_graph.distributed.connect import check_memory, connected
from wfr_graph.store.core.handle import Methods
from wfr_graph.values.errors import InputError
from wfr_graph.values.provenance import column_names, field_names
from wfr_graph.values.records import Shards, check_name
from wfr_graph.values.results import Clustering, Insertion
from wfr_graph.values.settings import Settings


class ClusteringMethods(Methods):
    def fit(
        self,
        vectors: Any,
        ids: Any = None,
        metadata: Any = None,
        *,
        replace: bool = False,
        model: str | None = None,
        endpoint: str | None = None,
        prefix: str | None = None,
        scheduler: Any = None,
        memory: str | int | None = None,
        **settings: Any,
    ) -> Clustering:
        """Stores and clusters the first records.

        Here and in `predict` and `insert`, `vectors` is an array, a list of texts to embed, a
        mapping from ids to vectors or texts, a list of dicts as for `stream`, a data frame, or
        the result of `read_records`.
        `model` names what makes the vectors, and `endpoint` a server that has it. `prefix` is put
        before each text, now and later, for a model that expects one. With any option
        of `read_records`, such as `text` and `id`, `vectors` is a data frame or a file to read;
        `skip_empty=True` then leaves out the rows that have no text.

        `replace=True` discards the collection's records and corrections, and its families get ids
        that were never used. To keep all that, call `recluster`.

        With `scheduler`, a Dask client, cluster or address, the work runs on its workers, and
        `vectors` is a Dask array, `Shards` or a list of files. A Dask array alone uses the current
        client. The scheduler `"local"` starts workers here, and keeps all the processes within
        `memory`, such as `"8GB"`.
        """
        from wfr_graph.store.clustering import first_rows, fit
        from wfr_graph.store.records.intake import Intake, split_options

        handle, (reading, settings) = self._handle, split_options(settings)
        named = {"model": model, "endpoint": endpoint, "prefix": prefix}
        intake = Intake(handle, reading | named, fresh=True)
        requested = Settings().changed(settings)
        check_memory(scheduler, memory)
        first_rows.refuse_occupied(handle.peek(), self.collection, replace)
        if scheduler is not None or isinstance(vectors, Shards) or hasattr(vectors, "dask"):
            if prefix:
                raise InputError("A prefix is for texts to embed, and a fit on Dask takes vectors.")
            with connected(scheduler, memory) as workers:
                from wfr_graph.store.clustering import fit_distributed

                result = fit_distributed.fit(
                    handle, workers, vectors, ids, metadata, intake.reading, requested, replace
                )
        else:
            records = fit.first_records(intake, intake.read(vectors, ids, metadata), requested)
            result = fit.fit(handle, records, requested, replace)
        self._remember_function(settings)
        return result

    def add(
        self,
        vectors: Any,
        ids: Any = None,
        metadata: Any = None,
        *,
        replace: bool = False,
        **options: Any,
    ) -> Insertion:
        """Does what `insert` does, but a collection that is empty is fitted on the records.

        It takes the options of `insert`, and settings for that fit.
        """
        from wfr_graph.store.clustering.fit import Addition
        from wfr_graph.store.records.intake import Intake, split_options

        reading, settings = split_options(options)
        self._remember_function(settings)
        intake = Intake(self._handle, reading)
        changes = intake.without_a_rename(settings)
        return Addition.of(intake, intake.read(vectors, ids, metadata), replace, changes).commit()

    def recluster(
        self,
        *,
        dry_run: bool = False,
        lean: bool = True,
        rebuild: bool = False,
        if_due: bool = False,
        undo: bool = False,
        scheduler: Any = None,
        memory: str | int | None = None,
        **settings: Any,
    ) -> Clustering:
        """Publishes the families of the present records. Families keep their ids.

        Omitted settings stay as recorded. `lean=False` disregards the published borders and
        level. `rebuild` also searches for neighbours again, which repairs what `check` finds.
        With `if_due`, it only returns the published families unless a recluster is due. `undo`
        takes back the last change of the level, and with it the families, their ids and names.
        `scheduler` and `memory` are as for `fit`, but the workers need no files.
        """
        from wfr_graph.store.clustering import recluster
        from wfr_graph.store.clustering.options import Options

        if undo and settings:
            raise InputError("Undoing brings back the settings as they were, so it takes none.")
        if undo:
            return recluster.undo_the_level(self._handle, dry_run)
        check_memory(scheduler, memory)
        with nullcontext() if scheduler is None else connected(scheduler, memory) as workers:
            options = Options(settings, lean, rebuild, workers)
            result = recluster.recluster(self._handle, options, dry_run=dry_run, if_due=if_due)
        if not dry_run:
            self._remember_function(settings)
        return result

    def reembed(
        self,
        vectors: Any = None,
        ids: Any = None,
        *,
        model: str | None = None,
        endpoint: str | None = None,
        prefix: str | None = None,
        text: str | Sequence[str] | None = None,
        dry_run: bool = False,
        **settings: Any,
    ) -> Clustering:
        """Gives every record a new vector, of any dimension, and publishes their families.

        Ids, names, metadata and corrections are kept, and readers see the old collection until
        the one commit. Without `vectors`, `model` embeds the stored text, or the fields `text`.
        `vectors` may also be a function that returns them for a list of `Member`s. Either way,
        the records that arrive meanwhile are embedded too. With the same model, the `prefix` stays
        unless another is given.
        """
        from wfr_graph.store.clustering import new_vectors, reembed
        from wfr_graph.store.records import models
        from wfr_graph.store.records.intake import Intake, split_options

        reading, settings = split_options(settings)
        model = None if model is None else check_name("A model's name", model)
        if vectors is None and not self._handle.embedder and (old := self._handle.peek()):
            prefix = models.prefix_for(old.chosen, model, prefix)
        named = {
            "model": model,
            "endpoint": endpoint,
            "prefix": prefix,
            "text": None if vectors is None else text,
        }
        intake = Intake(self._handle, reading | named, fresh=True, stored=False, anew=True)
        source: new_vectors.NewVectors
        if callable(vectors):
            source = new_vectors.Made(vectors, model)
        elif vectors is not None:
            source = new_vectors.Given(intake.take(vectors, ids, settings.pop("metadata", None)))
        elif reading:
            raise InputError(f"The option {min(reading)} is for reading a file of vectors.")
        elif model or self._handle.embedder:
            embedder = intake.embedder()
            source = new_vectors.Made(
                embedder, embedder.model, field_names(column_names(text)), embedder
            )
        else:
            raise InputError("Give the new vectors, or a model to embed the stored text with.")
        result = reembed.reembed(self._handle, source, settings, dry_run)
        if not dry_run:
            if source.embedder:
                source.embedder.finish()
            self._remember_function(settings)
        return result
