"""Plots on Matplotlib axes. Each draws on the axes given, or on new ones, and returns them."""

import colorsys
from typing import TYPE_CHECKING, Any

import numpy as np

from wfr_graph.outputs.flat_map import flat_map
from wfr_graph.store.family_store import handle_of
from wfr_graph.store.lookup.map_data import map_data
from wfr_graph.values.arrays import Floats, Ints
from wfr_graph.values.errors import InputError, require
from wfr_graph.values.records import as_matrix
from wfr_graph.values.safe_text import shortened
from wfr_graph.values.settings import Settings

if TYPE_CHECKING:
    from wfr_graph.store import FamilyStore

_SAMPLE, _TITLED = 20_000, 12
_OUTLIER = (0.25, 0.25, 0.25)


def _axes(ax: Any) -> Any:
    return (
        ax
        or require("matplotlib.pyplot", "Plotting", "matplotlib").subplots(layout="constrained")[1]
    )


def family_colours(labels: Ints) -> Floats:
    """Returns (n, 3) colours. The golden angle keeps consecutive families' hues far apart."""
    families, inverse = np.unique(labels, return_inverse=True)
    palette = [
        colorsys.hls_to_rgb((0.6 + 0.381966 * f) % 1, (0.5, 0.6, 0.42)[f % 3], 0.65)
        if f >= 0
        else _OUTLIER
        for f in families.tolist()
    ]
    return np.array(palette)[inverse]


def _scatter(ax: Any, place: Floats, labels: Ints) -> Any:
    size = float(np.clip(6000 / len(place), 1.5, 20))
    ax.scatter(*place.T, c=family_colours(labels), s=size, linewidths=0, zorder=2)
    ax.set(xticks=[], yticks=[], aspect="equal", adjustable="datalim")
    return ax


def plot_points(points: Any, labels: Any, ax: Any = None) -> Any:
    """Draws any vectors, coloured by label; outliers are dark grey. Labels move no point."""
    points, labels = as_matrix(points).astype(np.float64), np.asarray(labels)
    if not len(points) or labels.shape != (len(points),):
        raise InputError(f"Give one label a point; got {labels.size} for {len(points)} points.")
    if labels.dtype.kind not in "iu":
        kinds, numbers = np.unique(labels.astype(str), return_inverse=True)
        labels = np.where(np.isin(kinds, ["-1", "-1.0", "nan", "None"])[numbers], -1, numbers)
    metric = Settings().resolved(points.shape[1]).metric
    return _scatter(_axes(ax), flat_map(points, None, metric), labels)


def _draw_store(store: "FamilyStore", tau: float | None, ax: Any) -> tuple[dict[Any, Floats], Ints]:
    """Returns where each drawn record went, and its family."""
    found, cut = map_data(handle_of(store), _SAMPLE), store.families(tau)
    ids = [m.id for m in found.members]
    family = dict(zip(cut.ids, cut.labels.tolist(), strict=True))
    place = flat_map(found.vectors, None, found.settings.metric)
    _scatter(ax, place, families := np.array([family.get(id_, -1) for id_ in ids]))
    sampled = f", {len(ids):,} of {len(cut):,} records" if len(ids) < len(cut) else ""
    noun = "family" if cut.n_families == 1 else "families"
    ax.set_title(f"{cut.n_families:,} {noun} at τ = {cut.tau:.4g}{sampled}")
    return dict(zip(ids, place, strict=True)), families


def plot_families(store: "FamilyStore", tau: float | None = None, ax: Any = None) -> Any:
    """Draws the published families, with the titles of the largest, or else those at τ."""
    place, families = _draw_store(store, tau, ax := _axes(ax))
    for each in store.summaries(_TITLED) if tau is None else ():
        if len(spots := np.array([*place.values()])[families == each.family]):
            title = shortened(each.title or str(each.family), 24)
            ax.text(*np.median(spots, axis=0), title, size=7, ha="center", parse_math=False)
    return ax


def plot_graph(
    store: "FamilyStore", tau: float | None = None, ax: Any = None, *, neighbors: bool = False
) -> Any:
    """Draws the families over their edges, which are those of `FamilyStore.to_networkx`."""
    place, _ = _draw_store(store, tau, ax := _axes(ax))
    pairs = store.to_networkx(tau, neighbors=neighbors).edges
    lines = [(place[a], place[b]) for a, b in pairs if a in place and b in place]
    collection = require("matplotlib.collections", "Plotting", "matplotlib").LineCollection
    alpha = float(np.clip(3000 / max(1, len(lines)), 0.04, 0.8))
    ax.add_collection(collection(lines, colors="0.5", linewidths=0.5, alpha=alpha, zorder=1))
    return ax


def plot_sweep(store: "FamilyStore", ax: Any = None) -> Any:
    """Draws the number of families and their merit against τ, and marks the published τ."""
    handle_of(store)
    ax, sweep, state = _axes(ax), store.sweep(), store.info()
    taus = [level.tau for level in sweep]
    ax.plot(taus, [level.n_families for level in sweep], color="C0")
    ax.set(
        xlabel="τ", xlim=(0, 1), yscale="log", title=f"published at τ = {state.tau:.4g} (dotted)"
    )
    ax.set_ylabel("families", color="C0")
    ax.axvline(state.tau, color="0.3", linestyle=":")
    merit = ax.twinx()
    merit.plot(taus, [level.merit for level in sweep], color="C1")
    merit.set_ylabel(f"merit ({state.settings['criterion']})", color="C1")
    return ax
