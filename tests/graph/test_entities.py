"""A record joins an entity only on evidence, however common duplicates are."""

import itertools

import numpy as np
import pytest
from helpers import on_sqlite
from offers import around, directions
from sklearn.metrics import adjusted_rand_score as ari

from wfr_graph import WFR

SYLLABLES = ["ka", "lo", "mi", "ren", "tu", "vas", "bel", "dor", "fi", "gun", "sha", "pe"]


def names(count, seed=0):
    """Different people, of whom many share a first or a last name."""
    rng = np.random.default_rng(seed)
    words = ["".join(parts) for parts in itertools.permutations(SYLLABLES, 3)]
    first, last = rng.permutation(words)[:80].reshape(2, 40)
    return [f"{first[n // 40]} {last[n % 40]}" for n in rng.permutation(1600)[:count]]


def people(count):
    rng = np.random.default_rng(1)
    return [
        f"{name} {rng.integers(10**8, 10**9)} {rng.integers(999)} road" for name in names(count)
    ]


def mistyped(texts):
    return [text[:3] + text[4:] for text in texts]


@on_sqlite
@pytest.mark.parametrize("duplicates", [0, 4, 30, 300])
def test_strangers_stay_alone_however_common_duplicates_are(store, duplicates):
    texts = people(300)
    result = store.fit(texts + mistyped(texts[:duplicates]), model="spelling")
    assert result.labels[300:].tolist() == result.labels[:duplicates].tolist()
    assert (result.n_duplicates, result.note) == (duplicates, None)


@pytest.mark.parametrize("duplicates", [0, 20])
def test_an_insert_a_refresh_and_a_recluster_judge_as_a_fit_does(store, duplicates):
    texts = people(330)
    old = store.fit(texts[:300] + mistyped(texts[:duplicates]), model="spelling").labels
    new = store.insert(texts[300:] + mistyped(texts[100:105])).labels
    assert new.tolist() == [-1] * 30 + old[100:105].tolist()
    truth = [*range(300), *range(duplicates), *range(300, 330), *range(100, 105)]
    for step in (store.refresh, store.recluster):
        step()
        assert ari(truth, store.membership().labels) == 1
    assert store.check() == []


@on_sqlite
def test_half_a_name_is_no_match_where_duplicates_are_nearly_exact(store):
    full, bare = people(80), names(120)[80:]
    labels = store.fit(full + mistyped(full) + bare, model="spelling").labels
    assert (np.bincount(labels)[labels[160:]] > 1).sum() <= 2


@pytest.mark.parametrize("photos", [1, 2, 4, 40])
def test_faint_matches_count_where_strangers_are_all_equally_far(photos):
    who = np.append(np.arange(400 // photos).repeat(photos), [0, 1, 2])
    faces = around(directions(400, 256), who, 1.0 if photos > 1 else 0.8)
    assert ari(who, WFR(grain="entities").fit_predict(faces)) == 1


def test_the_command_says_how_many_duplicates_there_are(cli, tmp_path):
    texts = people(100)
    for name, rows in {"clean": texts, "few": texts + mistyped(texts[:3])}.items():
        (tmp_path / f"{name}.csv").write_text("\n".join(["person", *rows]))
        said = cli(
            "fit", f"{name}.csv", "--text", "person", "--model", "spelling", "--db", f"{name}.db"
        )
        assert {"clean": "No duplicates", "few": "3 duplicates"}[name] in said.out + said.err
