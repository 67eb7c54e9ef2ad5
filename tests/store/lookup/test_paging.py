"""Whatever others write between two pages, what stays in a list is on one of its pages."""

import numpy as np
import pytest
from helpers import embeddings

from wfr_graph import BehindError, InputError

POINTS, _ = embeddings(900, centres=12)


def disturb(store, rng, recluster):
    store.delete(rng.choice(store.membership().ids, 25, replace=False).tolist())
    store.insert(POINTS[rng.integers(600, 900, 25)] + rng.normal(0, 0.1, (25, 48)))
    if recluster:
        store.recluster(n_neighbors=int(rng.integers(10, 20)))
    elif rng.random() < 0.5:
        store.refresh()


@pytest.mark.parametrize("recluster", [False, True])
@pytest.mark.parametrize("family", [None, 0])
def test_paging_skips_nothing_while_others_write(store, family, recluster):
    def keys(page):
        return [each.family if family is None else each.id for each in page.items]

    rng, count = np.random.default_rng(0), 2 if family is None else 9
    store.fit(POINTS[:500])
    store.insert(POINTS[500:600])
    stayed, seen = set(keys(store.page(family, None))), keys(page := store.page(family, count))
    while page.after:
        disturb(store, rng, recluster)
        stayed &= set(keys(store.page(family, None)))
        seen += keys(page := store.page(family, count, after=page.after))
    assert len(stayed) > 10
    assert stayed <= set(seen)
    assert len(seen) - len(set(seen)) <= count * recluster


def test_undisturbed_pages_are_the_whole_list_in_order(store):
    store.fit(POINTS[:500])
    first = store.page(count=7)
    assert first.items + store.page(after=first.after).items == store.summaries()
    with pytest.raises(InputError, match="what the last page gave"):
        store.page(after="1_2")


def test_a_revision_from_another_history_is_refused(store):
    store.fit(POINTS[:60])
    store.delete([0])
    then = store.info()
    assert store.moves(then.revision, stamp=then.stamp) == []
    store.drop()
    store.fit(POINTS[:60])
    with pytest.raises(BehindError, match="another history"):
        store.events(then.revision)
    store.delete([1])
    with pytest.raises(BehindError, match="another history"):
        store.moves(then.revision, stamp=then.stamp)
