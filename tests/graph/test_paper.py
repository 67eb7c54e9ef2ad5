import numpy as np
import pytest
from helpers import blobs, partition
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import Paper
from sklearn.metrics import adjusted_rand_score

from wfr_graph import WFR

seeds = st.integers(0, 10**6)


@given(
    seed=seeds,
    count=st.integers(2, 70),
    dimension=st.sampled_from([2, 3, 12]),
    k=st.integers(1, 12),
    tau=st.floats(0.01, 0.99),
    name=st.sampled_from(["log", "cosine", "rbf", "sigmoid", "poly", "linear"]),
    metric=st.sampled_from(["euclidean", "cosine"]),
    outliers=st.sampled_from(["none", "ratio", "statistical"]),
    index=st.sampled_from(["flat", "kd_tree", "ball_tree"]),
)
@settings(max_examples=300)
def test_families_and_predictions_follow_the_equations(
    seed, count, dimension, k, tau, name, metric, outliers, index
):
    points, queries = np.split(
        np.random.default_rng(seed).normal(size=(count + 9, dimension)), [count]
    )
    paper = Paper(points, k, name, metric, outliers)
    model = WFR(tau, n_neighbors=k, resemblance=name, metric=metric, outliers=outliers, index=index)
    ours = [*model.fit_predict(points), *model.predict(queries)]
    assert partition(ours) == partition([*paper.labels(tau), *paper.predict(queries, tau)])


@given(seed=seeds, outliers=st.sampled_from(["none", "ratio", "statistical"]))
@settings(max_examples=20)
def test_automatic_tau_is_the_highest_that_maximises_s1_plus_s2(seed, outliers):
    points, _ = blobs(70, seed=seed, spread=0.5)
    model = WFR(linkage="single", n_neighbors=6, outliers=outliers).fit(points)
    assert model.tau_ == Paper(points, 6, outliers=outliers).best_tau()


def test_the_statistical_rule_drops_only_the_unusually_small_family():
    points, _ = blobs(200, centres=10)
    labels = WFR(0.6, outliers="statistical").fit_predict([*points, [99, 99], [99, 99.1]])
    assert partition(labels)[1] == {200, 201}


def test_a_function_serves_as_resemblance():
    points, _ = blobs(spread=0.4)
    custom = WFR(0.95, resemblance=lambda a, b: np.exp(-np.sum((a - b) ** 2) / 2))
    assert np.array_equal(
        custom.fit_predict(points), WFR(0.95, resemblance="rbf").fit_predict(points)
    )


@pytest.mark.parametrize("criterion", ["paper", "silhouette", "davies_bouldin", "stability"])
def test_every_criterion_finds_plain_clumps(criterion, linkage):
    points, classes = blobs(300, centres=4, spread=0.2)
    labels = WFR(criterion=criterion, linkage=linkage).fit_predict(points)
    assert adjusted_rand_score(classes, labels) > 0.95


@given(
    seed=seeds,
    wanted=st.integers(1, 12),
    outliers=st.sampled_from(["none", "ratio", "statistical"]),
)
@settings(max_examples=25)
def test_n_families_comes_as_close_as_any_tau(seed, wanted, outliers):
    points, _ = blobs(45, seed=seed, spread=0.8)
    paper = Paper(points, 4, outliers=outliers)
    taus = [1, *np.unique(paper.score[paper.neighbor])]
    closest = min(abs(len(partition(paper.labels(tau))[0]) - wanted) for tau in taus)
    model = WFR(linkage="single", n_families=wanted, n_neighbors=4, outliers=outliers).fit(points)
    assert abs(model.n_families_ - wanted) == closest
