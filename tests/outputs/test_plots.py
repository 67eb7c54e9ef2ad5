import numpy as np
from helpers import embeddings
from matplotlib.figure import Figure
from sklearn.metrics import silhouette_score

from wfr_graph import FamilyStore, plot_families, plot_graph, plot_points, plot_sweep

POINTS, CLASSES = embeddings(600, spread=1.3)


def test_plots_draw_every_record_with_the_families_apart():
    (fitted := FamilyStore(":memory:")).fit(POINTS)
    axes = Figure().subplots(1, 4)
    dots = plot_points(POINTS, [f"class {n}" for n in CLASSES], axes[0]).collections[0]
    assert silhouette_score(dots.get_offsets(), CLASSES) > 0.6
    assert len(np.unique(dots.get_facecolors(), axis=0)) == 6
    assert len(plot_families(fitted, ax=axes[1]).collections[0].get_offsets()) == 600
    assert len(axes[1].texts) == 6
    lines = plot_graph(fitted, 0.85, axes[2]).collections[1].get_segments()
    assert len(lines) == fitted.to_networkx(0.85).number_of_edges()
    curve = plot_sweep(fitted, axes[3]).lines[0]
    assert list(curve.get_ydata()) == [level.n_families for level in fitted.sweep()]


def test_a_plot_invents_no_gaps_between_labels():
    rng = np.random.default_rng(0)
    labels = rng.integers(4, size=600)
    dots = plot_points(rng.normal(size=(600, 10)), labels, Figure().subplots()).collections[0]
    assert silhouette_score(dots.get_offsets(), labels) < 0.05
