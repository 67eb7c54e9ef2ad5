import numpy as np
import pytest
from endpoint import vector_of

from wfr_graph import FamilyStore, InputError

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
        with pytest.raises(InputError, match="run reembed"):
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
