import hashlib
import zlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score

from wfr_graph import FamilyStore, InputError, embed, read_records
from wfr_graph.text.embedding.spelling import Spelling
from wfr_graph.values.provenance import TextOptions

CODES = [f"w{a}m{n}t{n * 37 % 1000}" for n, a in zip(range(100, 160), "abcdef" * 10, strict=True)]
FORMS = "bosch {} washing machine white", "Bosch {} 8kg washer", "{} BOSCH washing-machine 8 kg"
TITLES = [form.format(code) for form in FORMS for code in CODES]


def test_codes_that_differ_by_a_few_characters_are_told_apart(store):
    found = store.fit(TITLES, model="spelling")
    assert found.grain == "entities"
    assert adjusted_rand_score(CODES * 3, found.labels) > 0.95
    assert store.summaries(1)[0].label in TITLES
    assert store.recluster().grain == "entities"


def test_a_later_insert_gets_the_vector_that_the_fit_gave(store, url, tmp_path):
    first = store.fit(TITLES, model="spelling")
    (tmp_path / "new.csv").write_text(f"text\n{TITLES[3]}\n")
    with FamilyStore(url) as again:
        for new in (
            TITLES[3:4],
            read_records(tmp_path / "new.csv", text="text", model="spelling"),
        ):
            assert again.search(new, 1)[0].resemblance == pytest.approx(1)
            assert again.insert(new).labels[0] == first.labels[3]


def test_the_vectors_never_change():
    """Stored collections depend on them. Whole numbers make them the same on every machine."""
    (spelling := Spelling()).options = TextOptions(blank=False, signs=False)
    vectors = spelling([*TITLES, "Zoë Ångström-Öst", "王小明 北京市", "???"])
    assert hashlib.sha256(vectors.astype("<f4").tobytes()).hexdigest()[:16] == "001e30da7cb150db"


def test_what_is_stored_says_nothing_of_any_one_text():
    def learnt(name):
        (spelling := Spelling()).prepare([*TITLES, *(f"{name}{'!' * n}" for n in range(3))])
        return np.frombuffer(zlib.decompress(spelling.learnt), np.uint8)

    assert np.array_equal(learnt("Quentin Oxyd"), learnt("Ylva Zyzzyva"))


@given(st.lists(st.text(max_size=30), min_size=1, max_size=8))
def test_any_text_gets_a_unit_vector_whatever_its_company(texts):
    (spelling := Spelling()).prepare(["known"])
    together = spelling(texts)
    assert np.allclose(np.linalg.norm(together, axis=1), 1)
    assert np.array_equal(together[-1], spelling(texts[-1:])[0])


def test_case_accents_and_signs_do_not_count():
    a, b = embed(["Zoë  O'Neil-STRAẞE", "zoe o neil strasse"], "spelling")
    assert np.array_equal(a, b)


def test_a_followed_table_and_a_reembed_learn_from_all_the_texts(store, sql, monkeypatch):
    monkeypatch.setattr("wfr_graph.store.clustering.new_vectors._AT_ONCE", 50)
    sql("CREATE TABLE t (id integer, title text)")
    sql("INSERT INTO t VALUES " + ",".join(f"({n}, '{t}')" for n, t in enumerate(TITLES)))
    store.sync("t", text="title", model="spelling")
    store.sibling("fit").fit(TITLES, model="spelling")
    (grown := store.sibling("grown")).fit(TITLES[:5], model="spelling")
    grown.insert(TITLES[5:])
    grown.reembed(model="spelling")
    assert len({bytes(row[0]) for row in sql("SELECT rarity FROM wfr_spellings")}) == 1
    grown.drop()
    assert len(sql("SELECT rarity FROM wfr_spellings")) == 2


def test_a_collection_that_was_given_such_vectors_refuses_texts(store):
    store.fit(embed(TITLES, "spelling"), model="spelling")
    with pytest.raises(InputError, match="model='spelling'"):
        store.insert(TITLES[:1])


def test_a_frame_is_read_by_the_options_of_read_records(store):
    frame = pd.DataFrame({"sku": range(500, 680), "brand": "acme", "title": TITLES})
    assert store.fit(frame, text=["brand", "title"], id="sku", model="spelling").ids[0] == 500
    new = frame[:2].rename(columns={"sku": "key", "title": "name"}).assign(key=["a", "b"])
    assert store.predict(new, text=["brand", "name"], id="key").ids == ["a", "b"]
    assert store.insert(new, text="brand,name", id="key").nearest == [500, 501]
    assert store.insert(frame[2:3].assign(sku=9)).nearest == [502]
    with pytest.raises(InputError, match="frame or a file"):
        store.insert(np.ones((1, 512)), text="title")
    with pytest.raises(InputError, match="'txet'"):
        store.insert(frame, txet="title")
