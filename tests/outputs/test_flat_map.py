import numpy as np
import pytest
from scipy.spatial.distance import cdist

from wfr_graph.outputs.flat_map import flat_map


def test_families_that_resemble_each_other_lie_together():
    rng, labels = np.random.default_rng(0), np.arange(1200) % 60
    centres = np.repeat(rng.normal(size=(20, 64)), 3, axis=0) + 0.6 * rng.normal(size=(60, 64))
    vectors = (centres[labels] + 0.1 * rng.normal(size=(1200, 64))).astype(np.float32)
    place = flat_map(vectors, labels, "cosine")
    middles = [place[labels == family].mean(axis=0) for family in range(60)]
    nearest = cdist(middles, middles).argsort(axis=1)[:, 1]
    assert (nearest // 3 == np.arange(60) // 3).mean() > 0.9


@pytest.mark.parametrize("families", [0, 1, 3, 4])
@pytest.mark.parametrize("count", [1, 2, 40])
def test_few_records_or_families_have_a_map_too(count, families):
    vectors = np.random.default_rng(0).normal(size=(count, 5)).astype(np.float32)
    labels = np.arange(count) % families if families else np.full(count, -1)
    place = flat_map(vectors, labels, "euclidean")
    assert np.isfinite(place).all()
    assert len(np.unique(place, axis=0)) == count
