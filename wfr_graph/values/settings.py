"""The settings of a clustering: their names, their values and what `auto` means."""

import difflib
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any, Self

from wfr_graph.values import limits
from wfr_graph.values.errors import InputError, brief
from wfr_graph.values.provenance import NONE
from wfr_graph.values.worth import COLUMNS, Worth

AUTO = "auto"
CALLABLE = "callable"
EMBEDDING_DIMENSIONS = 32
"""From here on, vectors are taken for a model's embeddings."""
SHAPE_DIMENSIONS = 3
"""Points in a plane or a room form shapes, such as rings, rather than topics."""
DIRECTION_DIMENSIONS = 8
"""From here on, vectors that lie around the origin are compared by their direction."""
TOPICS, ENTITIES = "topics", "entities"
NOISE = "noise"
CONSENSUS, STABILITY = "consensus", "stability"
APPROXIMATE = ("hnsw", "compressed")

Resemblance = Callable[[Any, Any], float]


@dataclass(frozen=True)
class Allowed:
    """The values that a setting takes: some words, a range of numbers, or both."""

    words: tuple[str, ...] = ()
    kind: type[int] | type[float] | None = None
    low: float = -math.inf
    high: float = math.inf
    name: bool = False
    """Whether it is instead the name of something of the user's."""

    def __str__(self) -> str:
        if self.name:
            return "a name"
        options = list(self.words)
        if self.kind:
            number = "a whole number" if self.kind is int else "a number"
            if self.high < math.inf:
                number += f" from {self.low:,} to {self.high:,}"
            elif self.low > -math.inf:
                number += f" of at least {self.low:,}"
            options.insert(0, number)
        return " or ".join(filter(None, [", ".join(options[:-1]), options[-1]]))

    def check(self, name: str, value: Any) -> Any:
        """Returns the value as a plain Python one."""
        if isinstance(value, str) and (value in self.words or (self.name and value)):
            return str(value)
        numeric = isinstance(value, Integral if self.kind is int else Real)
        numeric = numeric and not isinstance(value, bool) and abs(value) < 1e300
        if self.kind and numeric and self.low <= value <= self.high:
            return self.kind(value)
        raise InputError(f"{name} must be {self}; got {brief(value)}.")


POSITION = Allowed((), int, 0, 2**62)


def _setting(default: Any, allowed: Allowed, meaning: str) -> Any:
    return field(default=default, metadata={"allowed": allowed, "meaning": meaning})


def _choice(meaning: str, *words: str) -> Any:
    return _setting(AUTO, Allowed((*words, AUTO)), meaning)


@dataclass(frozen=True)
class Settings:
    """Validated settings. `resolved` fills in those that the vectors' dimension decides."""

    tau: float | str = _setting(AUTO, Allowed((AUTO,), float, 0, 1), "Least score that links")
    n_families: int | None = _setting(None, Allowed((), int, 1), "Find about this many families")
    resemblance: str | Resemblance | Worth = _choice(  # noqa: RUF009
        "How two neighbours are compared", "log", "cosine", "rbf", "sigmoid", "poly", "linear"
    )
    metric: str = _choice("How neighbours are found", "euclidean", "cosine")
    linkage: str = _choice("Whether one edge joins two families, or all", "single", "weighted")
    n_neighbors: int | None = _setting(
        None, Allowed((), int, 1, limits.NEIGHBORS), "Neighbours per point, itself not counted"
    )
    outliers: str = _choice("Which records get no family", "none", NOISE, "ratio", "statistical")
    min_family_size: int = _setting(1, Allowed((), int, 1), "Smaller families become outliers")
    min_resemblance: float | str = _setting(
        AUTO, Allowed((AUTO,), float), "Weighted linkage: least resemblance that admits a new point"
    )
    criterion: str = _choice(
        "How τ is chosen", "paper", CONSENSUS, STABILITY, "silhouette", "davies_bouldin"
    )
    index: str = _choice(
        "The neighbour search", "flat", "hnsw", "compressed", "kd_tree", "ball_tree"
    )
    gamma: float | None = _setting(None, Allowed((), float, 0), "Scale of rbf, sigmoid and poly")
    degree: int = _setting(3, Allowed((), int, 1), "Degree of poly")
    coef0: float = _setting(1.0, Allowed((), float), "Constant term of sigmoid and poly")
    outlier_ratio: float = _setting(
        0.05, Allowed((), float, 0, 1), "Ratio rule: least share of the largest family's size"
    )
    outlier_deviations: float = _setting(
        2.0, Allowed((), float, 0), "Statistical rule: standard deviations below the mean size"
    )
    min_fraction: float = _setting(
        0.05, Allowed((), float, 0, 1), "Paper criterion: least acceptable share of the points"
    )
    imbalance_penalty: float = _setting(
        2.0, Allowed((), float, 0), "Paper criterion: penalty on uneven sizes"
    )
    random_state: int = _setting(0, Allowed((), int, 0, 2**32 - 1), "Seed of the random choices")
    grain: str = _choice(
        "Group records on the same subject, or records of the same thing", TOPICS, ENTITIES
    )
    time_field: str | None = _setting(
        None, Allowed(name=True), "The field that holds a record's time, or none"
    )
    date_order: str = _choice("How to read a date such as 03/04/2026", "dmy", "mdy")
    time_format: str | None = _setting(
        None, Allowed(name=True), "How times are written, such as '%d.%m.%y %H.%M'"
    )
    n_themes: int | None = _setting(
        None, Allowed((), int, 1, limits.THEMES), "Group the families under this many themes"
    )
    distinct: str | None = _setting(
        None, Allowed(name=True), "Records with the same value in this field never share a family"
    )

    def __post_init__(self) -> None:
        for setting in fields(self):
            name, value = setting.name, getattr(self, setting.name)
            if name == "resemblance" and (
                callable(value) or _is(value, CALLABLE) or isinstance(value, Worth)
            ):
                continue
            if name == "random_state" and (value is None or hasattr(value, "randint")):
                # These are scikit-learn's other spellings of a seed.
                value = 0 if value is None else value.randint(2**31)
            unset = value is None or _is(value, AUTO) or (name == "distinct" and _is(value, NONE))
            check = setting.metadata["allowed"].check
            value = None if unset and setting.default is None else check(name, value)
            object.__setattr__(self, name, value)
        if self.n_families is not None and self.tau != AUTO:
            raise InputError("Give tau or n_families, not both: each decides where to cut.")
        if self.n_themes and self.grain == ENTITIES:
            raise InputError(
                "Entities have no themes.", "Pass `n_themes='auto'`, or `grain='topics'`."
            )
        if self.distinct and (self.grain == TOPICS or self.n_themes or self.linkage == "single"):
            raise InputError(
                "distinct is for entities under weighted linkage, and not for topics or themes.",
                "Pass `grain='entities'`, or `distinct='none'`.",
            )
        if (form := self.time_format) and ("%Z" in form or not re.search("%[YyGs]", form)):
            raise InputError(
                f"time_format must have a year (%Y or %y), and a zone only as an offset (%z); got "
                f"{brief(form)}. An example is '%d.%m.%Y %H:%M'."
            )

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """Returns a copy with `changes`. A new tau displaces the old n_families, and vice versa."""
        names = [setting.name for setting in fields(self)]
        for name in changes:
            if name not in names:
                close = difflib.get_close_matches(name, names, n=1)
                hint = f"Did you mean {close[0]}?" if close else f"Use {', '.join(names)}."
                raise InputError(f"Unknown setting {name!r}. {hint}")
        if "tau" in changes or changes.get("n_families") is not None:
            changes = {"tau": AUTO, "n_families": None, **changes}
        return replace(self, **changes)

    def resolved(self, dimension: int, centred: bool = False) -> Self:
        """`centred` says that the vectors lie around the origin, as PCA leaves them."""
        if self.distinct and self.grain == AUTO:
            return replace(self, grain=ENTITIES, linkage="weighted").resolved(dimension, centred)
        embedding = dimension >= EMBEDDING_DIMENSIONS
        # A τ that the user has chosen for small vectors is a resemblance, as in the paper.
        paper = self.tau != AUTO or self.criterion == "paper"
        linkage = _or(self.linkage, "single" if paper and not embedding else "weighted")
        single = linkage == "single"
        if single and self.min_resemblance != AUTO:
            raise InputError(
                "min_resemblance applies to weighted linkage only. Under single linkage tau "
                "admits new points: set min_resemblance to auto."
            )
        if single and (self.grain != AUTO or self.criterion == CONSENSUS):
            raise InputError(
                "A grain and the consensus criterion apply to weighted linkage only. Under single "
                "linkage tau says how alike the members are: set them to auto."
            )
        unsaid = self.metric == AUTO and _is(self.resemblance, AUTO) and not single
        # Cosine ignores lengths, and so would not see a row that lies far out as noise.
        unsaid &= self.outliers != NOISE
        embedding = embedding or (unsaid and centred and dimension >= DIRECTION_DIMENSIONS)
        return replace(
            self,
            linkage=linkage,
            time_field=self.timed_by,
            metric=_or(self.metric, "cosine" if embedding else "euclidean"),
            resemblance=_or(self.resemblance, "cosine" if embedding else "log"),
            n_neighbors=self.n_neighbors or (10 if single else 20),
            outliers=_or(self.outliers, "ratio" if single else "none"),
            criterion=_or(self.criterion, "paper" if single else self.native_criterion(dimension)),
        )

    def continuing(self, old: "Settings", dimension: int, changes: Mapping[str, Any]) -> Self:
        """Resolves a collection's settings again. What `auto` meant at its fit still holds."""
        # A grain decides the linkage.
        linkage = ["linkage"] if self.grain == AUTO and not self.distinct else []
        kept = {
            name: getattr(old, name)
            for name in (*linkage, "metric", "resemblance")
            if _is(getattr(self, name), AUTO) and name not in changes
        }
        return replace(self, **kept).resolved(dimension)

    def native_criterion(self, dimension: int) -> str:
        """Returns the criterion that weighted linkage builds its hierarchy around."""
        shapes = dimension <= SHAPE_DIMENSIONS and self.grain == AUTO
        return STABILITY if shapes and self.criterion != CONSENSUS else CONSENSUS

    def lacks_topics(self, families: int) -> bool:
        """Tells whether so many families are too few for `n_themes`, and may be made narrower."""
        return self.tau == AUTO and not self.n_families and families < 2 * (self.n_themes or 0)

    @property
    def day_order(self) -> str | None:
        """The order of day and month, if it is known."""
        return None if self.date_order == AUTO else self.date_order

    @property
    def timed_by(self) -> str | None:
        """The field that holds a record's time, if there is one."""
        return None if self.time_field == NONE else self.time_field

    @property
    def k(self) -> int:
        """The number of neighbours, once resolved."""
        assert self.n_neighbors is not None
        return self.n_neighbors

    @property
    def uses_cosine(self) -> bool:
        return "cosine" in (self.metric, self.resemblance)

    @property
    def rounds_distances(self) -> bool:
        """Whether distances are kept as float32, which is right to about 1e-7.

        More would buy nothing where the search is approximate and no τ is compared with them.
        """
        return self.index in APPROXIMATE and (self.linkage, self.metric) == ("weighted", "cosine")

    def to_dict(self) -> dict[str, Any]:
        """Returns JSON values. A function is code, so only the fact that it was one is kept."""
        if isinstance(self.resemblance, Worth):
            return vars(self) | {"resemblance": COLUMNS}
        return vars(self) | ({"resemblance": CALLABLE} if callable(self.resemblance) else {})


def check_level(tau: Any) -> float | None:
    """None stands for the published level."""
    return None if tau is None else float(Allowed((), float, 0, 1).check("tau", tau))


def check_count(name: str, count: Any) -> int:
    return int(Allowed((), int, 1).check(name, count))


def check_limit(count: Any) -> int | None:
    """None stands for all that there are."""
    return None if count is None else int(Allowed((), int, 1, 2**62).check("count", count))


def _is(value: Any, word: str) -> bool:
    return isinstance(value, str) and value == word


def _or(value: Any, chosen: str) -> Any:
    return chosen if _is(value, AUTO) else value
