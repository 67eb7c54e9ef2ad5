import numpy as np
import pandas as pd
import pytest
from endpoint import vector_of
from sklearn.feature_extraction.text import HashingVectorizer

from wfr_graph import FamilyStore, InputError
from wfr_graph.text.embedding.embedder import Embedder

TEXTS = [f"t{n % 4} t{n % 4} about{n % 4} n{n}" for n in range(80)]


def embedder(texts):
    return [vector_of(text) for text in texts]


def test_a_function_embeds_and_must_be_passed_again(url):
    with FamilyStore(url, embedder=embedder) as store:
        labels = store.fit(TEXTS).labels
        assert np.array_equal(labels, store.sibling("direct").fit(embedder(TEXTS)).labels)
        assert store.sibling("direct").predict(TEXTS[5]).labels == labels[5]
    with FamilyStore(url) as store:
        with pytest.raises(InputError, match="embedder=function"):
            store.insert(TEXTS[:1])
        assert store.insert(embedder(TEXTS[:1])).labels == labels[0]
        assert len(store.duplicates()) == 1
    with FamilyStore(url, embedder=embedder) as store:
        assert next(store.stream([{"text": TEXTS[2]}])).family == labels[2]


def test_a_function_takes_another_models_collection_only_by_reembed(store, url):
    store.fit(TEXTS, model="spelling")
    with FamilyStore(url, embedder=embedder) as other:
        with pytest.raises(InputError, match="reembed"):
            other.insert(TEXTS[:1])
        other.reembed()
        assert other.search(TEXTS[1], 1)[0].resemblance == pytest.approx(1)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda t: embedder(t[1:]), "79 vectors for 80"),
        (lambda t: None, "gave None"),
        (3, "function"),
    ],
)
def test_a_faulty_function_is_named(function, cause):
    with pytest.raises(InputError, match=cause):
        FamilyStore(":memory:", embedder=function).fit(TEXTS)


def test_another_function_of_the_same_dimension_is_refused(url):
    with FamilyStore(url, embedder=embedder) as store:
        store.fit(TEXTS)
    with FamilyStore(url, embedder=lambda texts: np.flip(embedder(texts), 1)) as store:
        for call in (store.predict, store.insert):
            with pytest.raises(InputError, match="another vector than before"):
                call(TEXTS[:2])
        store.reembed()
        assert store.search(TEXTS[1], 1)[0].resemblance == pytest.approx(1)


def test_a_function_that_learns_from_each_call_is_refused_within_a_fit(monkeypatch):
    monkeypatch.setattr(Embedder, "at_once", 50)
    rng = np.random.default_rng(0)
    store = FamilyStore(":memory:", embedder=lambda t: embedder(t) @ rng.normal(size=(48, 48)))
    with pytest.raises(InputError, match="fit_transform"):
        store.fit(TEXTS)


def test_a_function_may_give_a_sparse_matrix():
    store = FamilyStore(":memory:", embedder=HashingVectorizer(n_features=256).transform)
    assert store.fit(TEXTS, grain="topics").sizes == dict.fromkeys(range(4), 20)


def test_a_missing_first_text_is_called_that_and_results_join_to_the_frame(caplog):
    frame = pd.DataFrame({"body": [None, *TEXTS[1:]], "topic": np.arange(80) % 4})
    store = FamilyStore(":memory:", embedder=embedder)
    for texts in (frame["body"], frame["body"].tolist()):
        with pytest.raises(InputError, match=r"no text to embed.*skip_empty=True"):
            store.fit(texts)
    frame = frame.sample(frac=1, random_state=0)
    found = store.fit(frame, text="body", skip_empty=True)
    assert "is empty: 1." in caplog.text
    joined = frame.join(found.to_pandas(confidence=True).set_index("id"))
    assert joined.groupby("topic")["family"].nunique().tolist() == [1] * 4
    assert joined["confidence"].dropna().tolist() == found.confidence.tolist()
    with pytest.raises(InputError, match="published"):
        store.families(0.5).to_pandas(confidence=True)
