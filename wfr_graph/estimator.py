"""WFR as a scikit-learn estimator, for clustering in memory."""

import re
import threading
from typing import Any, Self

import numpy as np
from sklearn import exceptions
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import validate_data

from wfr_graph.arrays import Floats, Ints, Matrix, Picked, locate, row_blocks, through
from wfr_graph.errors import InputError, WFRError
from wfr_graph.graph.clustering import cluster
from wfr_graph.graph.linkage.components import number_families
from wfr_graph.graph.neighborhood.lists import Graph
from wfr_graph.graph.neighborhood.out_of_sample import lists_among
from wfr_graph.inputs.binary import refuse_packed_bits
from wfr_graph.neighbors.distinct import find_distinct, fingerprints
from wfr_graph.neighbors.index import Index
from wfr_graph.neighbors.search import build_index, with_index
from wfr_graph.records import check_dimension, check_vectors, is_centred, precision_for
from wfr_graph.results import Clustering
from wfr_graph.settings import Resemblance, Settings

_NUMBERS_ONLY = (
    "WFR takes rows of numbers, all of one length. For a frame with ids or a column of vectors, "
    "pass read_records(frame).vectors."
)


class NotFittedError(WFRError, exceptions.NotFittedError):  # type: ignore[misc]
    """`predict` was called before `fit`."""


class InputTypeError(InputError, TypeError):
    """scikit-learn expects a TypeError for input of the wrong kind."""


class _LazyIndex:
    """The index behind `predict`: built when first needed, and left out of pickles."""

    def __init__(self, vectors: Matrix, settings: Settings, radii: Floats, neighbors: Ints) -> None:
        self.vectors, self._settings, self._known = vectors, settings, (radii, neighbors)
        self._index: Index | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.vectors, self._settings, *self._known)

    def nearest(self, queries: Floats) -> Ints:
        with self._lock:
            self._index = self._index or build_index(
                self.vectors, self._settings, None, *self._known
            )
            return self._index.nearest(queries, self._settings.k)


class WFR(ClusterMixin, BaseEstimator):  # type: ignore[misc]
    """Wittgenstein's Family Resemblance clustering.

    The parameters are the settings that `FamilyStore.fit` takes; docs/settings.md describes them.

    Attributes:
        labels_: Each row's family, numbered from the largest down; -1 is an outlier.
        tau_: The threshold that was used.
        n_families_: The number of families.
        min_resemblance_: Under weighted linkage, the resemblance that `predict` demands.
        settings_: The settings, with what each `auto` turned out to mean.
        grain_: `topics` or `entities`, where the level was chosen by grain, else None.
        note_: A remark when the cut is of no use or in doubt, else None.
    """

    def __init__(
        self,
        tau: float | str = "auto",
        *,
        n_families: int | None = None,
        resemblance: str | Resemblance = "auto",
        metric: str = "auto",
        linkage: str = "auto",
        n_neighbors: int | None = None,
        outliers: str = "auto",
        min_family_size: int = 1,
        min_resemblance: float | str = "auto",
        criterion: str = "auto",
        index: str = "auto",
        gamma: float | None = None,
        degree: int = 3,
        coef0: float = 1.0,
        outlier_ratio: float = 0.05,
        outlier_deviations: float = 2.0,
        min_fraction: float = 0.05,
        imbalance_penalty: float = 2.0,
        random_state: Any = 0,
        grain: str = "auto",
        weighting: str = "auto",
    ) -> None:
        self.tau = tau
        self.n_families = n_families
        self.resemblance = resemblance
        self.metric = metric
        self.linkage = linkage
        self.n_neighbors = n_neighbors
        self.outliers = outliers
        self.min_family_size = min_family_size
        self.min_resemblance = min_resemblance
        self.criterion = criterion
        self.index = index
        self.gamma = gamma
        self.degree = degree
        self.coef0 = coef0
        self.outlier_ratio = outlier_ratio
        self.outlier_deviations = outlier_deviations
        self.min_fraction = min_fraction
        self.imbalance_penalty = imbalance_penalty
        self.random_state = random_state
        self.grain = grain
        self.weighting = weighting

    def fit(self, X: Any, y: Any = None) -> Self:
        """Finds the families among the rows of X. `y` is ignored."""
        self.__dict__.pop("labels_", None)
        asked = Settings(**self.get_params(deep=False))
        rows = self._rows(X, reset=True)
        refuse_packed_bits(rows)
        settings = asked.resolved(rows.shape[1], is_centred(rows))
        rows = check_vectors(rows, precision_for(rows, settings), settings)
        distinct = find_distinct(fingerprints(rows))
        vectors = Picked(rows, distinct.first)
        settings = with_index(settings, *vectors.shape)
        graph = Graph.of(vectors, distinct.counts, distinct.digests, settings)
        outcome = cluster(graph, vectors, settings)

        self.labels_ = number_families(outcome.component[distinct.vertex], settings)
        self.tau_ = outcome.rule.tau
        self.n_families_ = int(self.labels_.max()) + 1
        self.min_resemblance_ = outcome.rule.min_resemblance
        self.grain_ = outcome.linked.findings.grain
        self.settings_ = settings.to_dict() | {"grain": self.grain_ or settings.grain}
        ids: list[Any] = list(range(len(rows)))
        self.note_ = Clustering(ids, self.labels_, self.tau_, doubt=outcome.doubt).note
        self._settings, self._rule, self._precision = settings, outcome.rule, rows.dtype.name
        self._families = self.labels_[distinct.first]
        self._by_digest = np.argsort(distinct.digests)
        self._digests = distinct.digests[self._by_digest]
        self._index = _LazyIndex(
            vectors[:], settings, graph.lists.radii.copy(), graph.lists.neighbors
        )
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "labels_")

    def predict(self, X: Any) -> Ints:
        """Labels new rows by the out-of-sample rule. A fitted row gets its own label."""
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("This WFR instance is not fitted yet. Call fit first.")
        rows = check_vectors(self._rows(X, reset=False), self._precision, self._settings)
        labels = np.empty(len(rows), dtype=np.int64)
        for part in row_blocks(rows):
            queries, stored = rows[part], self._index.vectors
            lists = lists_among(self._index.nearest(queries), queries, stored, self._settings)
            best, resemblance = lists.best()
            best = np.where(self._rule.admits(resemblance), best, -1)
            twin = through(self._by_digest, locate(self._digests, fingerprints(queries)[:, 0]))
            same = (twin >= 0) & (stored[twin] == queries).all(axis=1)
            labels[part] = through(self._families, np.where(same, twin, best))
        return labels

    def _rows(self, X: Any, *, reset: bool) -> Floats:
        try:
            rows: Floats = validate_data(self, X, reset=reset, ensure_all_finite=False)
        except TypeError as error:
            raise InputTypeError(str(error)) from error
        except ValueError as error:
            hint = f" {_NUMBERS_ONLY}" if re.search("string|a sequence", str(error)) else ""
            raise InputError(f"{str(error).rstrip('.')}.{hint}") from error
        check_dimension(rows.shape[1])
        return rows
