import pickle
import tracemalloc
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from helpers import blobs, embeddings
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from wfr_graph import WFR, InputError, WFRError, read_records
from wfr_graph.values.settings import Settings


@parametrize_with_checks([WFR(), WFR(linkage="weighted")])
def test_scikit_learn_accepts_it(estimator, check):
    check(estimator)


def test_it_has_every_setting_with_the_same_default():
    assert WFR().get_params() == {
        setting.name: setting.default
        for setting in fields(Settings)
        if setting.name not in ("time_field", "date_order", "time_format", "n_themes", "distinct")
    }


def test_it_survives_a_pipeline_a_clone_and_a_pickle():
    points, _ = embeddings()
    pipeline = clone(make_pipeline(StandardScaler(), WFR(index="hnsw")))
    labels = pipeline.fit_predict(points)
    assert np.array_equal(pipeline.predict(points + 1e-3), labels)
    assert np.array_equal(pickle.loads(pickle.dumps(pipeline)).predict(points + 1e-3), labels)


def test_auto_follows_the_dimension():
    def chosen(dimension):
        settings = WFR().fit(blobs(dimension=dimension)[0]).settings_
        return [settings[name] for name in ("metric", "resemblance", "linkage", "outliers")]

    assert chosen(3) == ["euclidean", "log", "weighted", "none"]
    assert chosen(31) == ["euclidean", "log", "weighted", "none"]
    assert chosen(32) == ["cosine", "cosine", "weighted", "none"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tau": 1.5}, "tau must be a number from 0 to 1 or auto; got 1.5"),
        ({"tau": float("nan")}, "tau must be"),
        ({"n_neighbors": 2.5}, "whole number"),
        ({"resemblance": "cosin"}, "log, cosine, rbf"),
        ({"tau": 0.5, "n_families": 3}, "not both"),
        ({"resemblance": lambda a, b: np.nan}, "NaN"),
        ({"resemblance": lambda a, b: a - b}, "one number"),
        ({"linkage": "single", "min_resemblance": 0.5}, "weighted linkage only"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(WFRError, match=message) as raised:
        WFR(**settings).fit(blobs()[0])
    assert isinstance(raised.value, ValueError)


@pytest.mark.parametrize("criterion", ["paper", "silhouette"])
def test_no_square_array_is_made(criterion):
    points, _ = blobs(20_000)
    tracemalloc.start()
    WFR(criterion=criterion).fit(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(points) ** 2 / 4


def test_it_keeps_its_own_vectors_and_forgets_a_fit_that_a_failed_one_follows():
    points, _ = blobs()
    model = WFR().fit(given := points.copy())
    given *= -1
    assert np.array_equal(model.predict(points + 1e-4), model.labels_)
    with pytest.raises(WFRError, match="NaN"):
        model.fit(np.full((5, 3), np.nan))
    with pytest.raises(WFRError, match="not fitted"):
        model.predict(points)


@pytest.mark.parametrize(
    "columns", [{"id": ["a", "b"], "x": [1, 2], "y": [3, 5]}, {"embedding": [[1, 2], [3, 5]]}]
)
def test_a_frame_that_is_not_all_numbers_gets_a_remedy_that_works(columns):
    frame = pd.DataFrame(columns)
    with pytest.raises(InputError, match=r"read_records\(frame\).vectors"):
        WFR().fit(frame)
    assert len(WFR().fit_predict(read_records(frame).vectors)) == 2


def test_a_standardised_row_that_lies_far_out_is_noise():
    rows = StandardScaler().fit_transform(embeddings(dimension=12, spread=0.2)[0])
    assert list(WFR(outliers="noise").fit(rows).predict(rows[:3] * 100)) == [-1] * 3
