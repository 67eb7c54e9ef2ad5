"""WFR as a scikit-learn estimator, for clustering in memory."""

import re
import threading
from dataclasses import asdict
from functools import cached_property
from typing import Any, Self

import numpy as np
from sklearn import exceptions
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import validate_data

from wfr_graph import old_pickles
from wfr_graph.graph.clustering import cluster, confidence_in, prepare
from wfr_graph.graph.linkage.components import number_families
from wfr_graph.graph.neighbors.out_of_sample import Rule, lists_among
from wfr_graph.graph.neighbors.resemblance import Scale
from wfr_graph.index.base import Index
from wfr_graph.index.distinct import fingerprints
from wfr_graph.index.search import build_index
from wfr_graph.inputs.columns.binary import refuse_packed_bits
from wfr_graph.values.arrays import Floats, Ints, locate, row_blocks, through
from wfr_graph.values.errors import InputError, WFRError
from wfr_graph.values.records import check_dimension, check_vectors
from wfr_graph.values.results import Clustering
from wfr_graph.values.settings import Resemblance, Settings

_NUMBERS_ONLY = (
    "WFR takes rows of numbers, all of one length. For a frame with ids or a column of vectors, "
    "pass read_records(frame).vectors."
)


class NotFittedError(WFRError, exceptions.NotFittedError):  # type: ignore[misc]
    """`predict` was called before `fit`."""


class InputTypeError(InputError, TypeError):
    """scikit-learn expects a TypeError for input of the wrong kind."""


_FORMAT = 4
"""Of a pickle. It holds plain values and arrays, so that no class of ours has to stay put."""
_LazyIndex = old_pickles.Old
"""Old pickles look for this name here."""
old_pickles.stand_in()


class _Model:
    """What `predict` works with. It is made from `plain`, which is all that a pickle holds."""

    def __init__(self, plain: dict[str, Any]) -> None:
        self.plain = plain
        self.settings = Settings(**plain["settings"])
        self.vectors: Floats = plain["vectors"]
        rule = dict(plain["rule"])
        self._rule = Rule(Scale(rule.pop("low"), rule.pop("high")), **rule)
        self._lock = threading.Lock()

    @cached_property
    def _search(self) -> tuple[Index, Ints, Ints]:
        index = build_index(
            self.vectors, self.settings, None, self.plain["radii"], self.plain["neighbors"]
        )
        digests = fingerprints(self.vectors)[:, 0]
        order = np.argsort(digests)
        return index, order, digests[order]

    def predict(self, queries: Floats) -> Ints:
        with self._lock:
            index, order, digests = self._search
            candidates = index.nearest(queries, self.settings.k)
        lists = lists_among(candidates, queries, self.vectors, self.settings)
        best = np.where(self._rule.admits(lists), lists.best()[0], -1)
        equal = through(order, locate(digests, fingerprints(queries)[:, 0]))
        same = (equal >= 0) & (self.vectors[equal] == queries).all(axis=1)
        return through(self.plain["families"], np.where(same, equal, best))


class WFR(ClusterMixin, BaseEstimator):  # type: ignore[misc]
    """Wittgenstein's Family Resemblance clustering.

    The parameters are the settings that `FamilyStore.fit` takes; docs/settings.md describes them.

    Attributes:
        labels_: Each row's family, numbered from the largest down; -1 is an outlier.
        probabilities_: From 0 to 1, how surely each row belongs in its family. It is a ranking.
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

    def fit(self, X: Any, y: Any = None) -> Self:
        """Finds the families among the rows of X. `y` is ignored."""
        self.__dict__.pop("labels_", None)
        asked = Settings(**self.get_params(deep=False))
        rows = self._rows(X, reset=True)
        refuse_packed_bits(rows)
        ready = prepare(rows, asked)
        settings, distinct, graph = ready.settings, ready.distinct, ready.graph
        outcome = cluster(graph, ready.vectors, settings)

        self.labels_ = number_families(
            outcome.component[distinct.vertex], settings, graph.counts[distinct.vertex] > 0
        )
        self.probabilities_ = confidence_in(graph, outcome, settings)[0][distinct.vertex]
        self.tau_ = outcome.rule.tau
        self.n_families_ = int(self.labels_.max()) + 1
        self.min_resemblance_ = outcome.rule.min_resemblance
        self.grain_ = outcome.linked.findings.grain
        self.settings_ = settings.to_dict() | {"grain": self.grain_ or settings.grain}
        ids: list[Any] = list(range(len(rows)))
        note = Clustering(ids, self.labels_, self.tau_, grain=self.grain_, doubt=outcome.doubt).note
        self.note_ = note and str(note)
        rule = asdict(outcome.rule)
        self._model = _Model(
            {
                "settings": vars(settings),
                "rule": rule.pop("scale") | rule,
                "vectors": ready.vectors[:],
                "families": self.labels_[distinct.first],
                "radii": graph.lists.radii.copy(),
                "neighbors": graph.lists.neighbors,
            }
        )
        return self

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"_format": _FORMAT}
        return state | {"_model": self._model.plain} if "_model" in state else state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state if state.get("_format", 0) >= _FORMAT else old_pickles.upgraded(state))
        if state.pop("_format", _FORMAT) > _FORMAT:
            raise InputError("This estimator was saved by a newer wfr-graph. Upgrade to load it.")
        state.pop("_sklearn_version", None)
        self.__dict__.update(
            state | {"_model": _Model(state["_model"])} if "_model" in state else state
        )

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "labels_")

    def predict(self, X: Any) -> Ints:
        """Gives new rows a family by the out-of-sample rule. A fitted row gets its own."""
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("This WFR instance is not fitted yet. Call fit first.")
        model = self._model
        rows = check_vectors(self._rows(X, reset=False), model.vectors.dtype.name, model.settings)
        return np.concatenate([model.predict(rows[part]) for part in row_blocks(rows)])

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
