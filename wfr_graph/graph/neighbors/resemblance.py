"""How much two neighbours resemble each other, and the scale that turns that into a score."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from wfr_graph.graph.matching.comparison import chances
from wfr_graph.index.distance import cosine, dot, euclidean, measure_pairs
from wfr_graph.values.arrays import Floats, Ints, Matrix, blocks
from wfr_graph.values.errors import InputError
from wfr_graph.values.settings import CALLABLE, Resemblance, Settings
from wfr_graph.values.worth import Worth

EPSILON = 1e-6


def resemblances_to(
    queries: Matrix, stored: Matrix, partners: Ints, distances: Floats | None, settings: Settings
) -> Floats:
    """Returns each query's resemblance to its partners; minus infinity for a partner of -1.

    `distances`, by the settings' metric, spare a second pass over the vectors where they can.
    """
    name = settings.resemblance
    if name == CALLABLE:
        raise InputError(
            "This collection was fitted with a resemblance function, and a database holds no "
            "code. Pass it again: FamilyStore(..., resemblance=function)."
        )
    gamma = 1 / stored.shape[1] if settings.gamma is None else settings.gamma
    measured = partial(
        measure_pairs, queries=queries, stored=stored, partners=partners, missing=0.0
    )
    known = {} if distances is None else {settings.metric: distances}
    with np.errstate(over="ignore", invalid="ignore"):
        if isinstance(name, Worth):
            if np.isnan(values := chances(queries, stored, partners, name)).any():
                # A bare text has no columns, and a blank one resembles nothing.
                values = np.where(np.isnan(values), measured(cosine).clip(min=0), values)
        elif callable(name):
            values = measured(partial(_call, name), threads=False)
        elif name == "cosine":
            values = 1 - np.square(known["cosine"]) / 2 if "cosine" in known else measured(cosine)
        elif name in ("log", "rbf"):
            d = known["euclidean"] if "euclidean" in known else measured(euclidean)
            values = 1 / (1 + np.log(d + 1 + EPSILON)) if name == "log" else np.exp(-gamma * d**2)
        elif name == "linear":
            values = measured(dot)
        else:
            shifted = gamma * measured(dot) + settings.coef0
            values = np.tanh(shifted) if name == "sigmoid" else shifted**settings.degree
    present = partners >= 0
    if not (np.isfinite(values) | ~present).all():
        raise InputError(
            f"The resemblance {getattr(name, '__name__', name)} gave NaN or infinity for these "
            "vectors. Scale them down, or choose another resemblance."
        )
    return np.where(present, values, -np.inf)


def self_resemblances(vectors: Matrix, settings: Settings) -> Floats:
    if isinstance(settings.resemblance, Worth):
        return np.ones(len(vectors))
    itself = np.arange(len(vectors))[:, None]
    return resemblances_to(vectors, vectors, itself, np.zeros(itself.shape), settings)[:, 0]


def paired_resemblances(left: Floats, right: Floats, settings: Settings) -> Floats:
    """Compares row with row."""
    return resemblances_to(left, right, np.arange(len(right))[:, None], None, settings)[:, 0]


def resemblances_between(vectors: Matrix, source: Ints, target: Ints, settings: Settings) -> Floats:
    """Compares the two ends of each edge, and reads only a block of vectors at a time."""
    found = np.empty(len(source))
    for part in blocks(len(source), vectors.shape[1]):
        found[part] = paired_resemblances(vectors[source[part]], vectors[target[part]], settings)
    return found


def _call(function: Resemblance, left: Floats, right: Floats) -> Floats:
    left = left.copy()
    try:
        return np.array(
            [[float(function(a, b)) for b in row] for a, row in zip(left, right, strict=True)]
        )
    except (TypeError, ValueError) as error:
        raise InputError(
            f"A resemblance function takes two vectors and returns one number: {error}."
        ) from error


@dataclass(frozen=True)
class Scale:
    """The paper's min-max normalisation. `low` is at most 0, as its matrix holds zeros."""

    low: float
    high: float

    def score(self, resemblances: Floats) -> Floats:
        if self.high <= self.low:
            return (resemblances >= self.high).astype(np.float64)
        return ((resemblances - self.low) / (self.high - self.low)).clip(0, 1)
