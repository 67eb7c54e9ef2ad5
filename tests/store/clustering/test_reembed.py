"""Moving a collection to other vectors."""

import numpy as np
import pytest
from helpers import dump, embeddings, partition, replayed
from scipy.stats import ortho_group

from wfr_graph import ContradictionError, FamilyStore, InputError, watch

POINTS, CLASSES = embeddings(400, spread=1.5)
WIDER = np.hstack([POINTS, np.zeros((400, 16))]) @ ortho_group.rvs(64, random_state=0)


@pytest.mark.parametrize("index", ["flat", "hnsw"])
def test_rotated_vectors_keep_everything(url, sql, index):
    ids = [f"r{n}" for n in range(400)]
    with FamilyStore(url) as store, FamilyStore(url) as reader:
        old = store.fit(POINTS, ids, [{"n": n} for n in range(400)], model="old", index=index)
        store.name(0, "zero")
        assert reader.predict(POINTS[:5]).nearest == ids[:5]
        before = dump(sql)
        planned = store.reembed(WIDER[::-1], ids[::-1], model="new", dry_run=True)
        assert dump(sql) == before

        def look(stage, share):
            assert (reader.info().dimension, reader.record("r7").member.metadata) == (48, {"n": 7})

        with watch(look):
            new = store.reembed(WIDER[::-1], ids[::-1], model="new")
        assert (new.ids, new.labels.tolist()) == (ids, planned.labels.tolist())
        assert np.mean(new.labels == old.labels) >= 0.99
        assert (store.names(), store.model(), store.check()) == ({0: "zero"}, "new", [])
        assert reader.predict(WIDER[:5]).nearest == ids[:5]
        assert reader.record("r7").member.metadata == {"n": 7}
        with pytest.raises(InputError, match="64-dimensional"):
            reader.insert(POINTS[:1])


def test_a_better_model_redraws_the_families(store):
    store.fit(embeddings(400, spread=6)[0])
    assert partition(store.reembed(embeddings(400)[0]).labels) == partition(CLASSES)


def test_what_is_written_meanwhile_is_kept(url, sql, linkage):
    with FamilyStore(url) as store, FamilyStore(url) as other:
        store.fit(POINTS[:300], None, [{"row": n} for n in range(300)], linkage=linkage)

        def embed(members):
            if len(other) == 300:
                rows = [300, 301, 5, 301, 302]
                other.insert(POINTS[rows], [*"abcd", 9], [{"row": n} for n in rows], replace=True)
                other.delete([7, 8])
            return WIDER[[member.metadata["row"] for member in members]]

        result = store.reembed(embed)
        assert result.ids == [*range(7), *range(10, 300), *"abcd", 9]
        assert store.predict(WIDER[[300, 301, 302, 5]]).nearest == ["a", "b", 9, 5]
        assert replayed(sql) == dict(zip(map(str, result.ids), result.labels, strict=True))
        assert (store.check(), store.info().n_distinct) == ([], 300)


def test_a_record_without_a_new_vector_stops_it(url, sql):
    with FamilyStore(url) as store, FamilyStore(url) as other:
        store.fit(POINTS[:300])
        store.keep_apart(0, 1)
        before = dump(sql)
        with pytest.raises(InputError, match="'299' have no new vector"):
            store.reembed(WIDER[:299], range(299))
        with pytest.raises(InputError, match="299 vectors for 300 records"):
            store.reembed(WIDER[:299])
        with pytest.raises(InputError, match="NaN"):
            store.reembed(WIDER[:300] * np.nan)
        with pytest.raises(InputError, match="no 'text' to embed"):
            store.reembed(model="spelling")
        with pytest.raises(ContradictionError, match="correction 1"):
            store.reembed(WIDER[[1, *range(1, 300)]])
        assert dump(sql) == before

        def insert(stage, share):
            if stage == "Choosing τ":
                other.insert(POINTS[300:301], ["late"])

        with watch(insert), pytest.raises(InputError, match="'late' came or changed meanwhile"):
            store.reembed(WIDER[:300], range(300))
        assert (len(store), store.predict(POINTS[300:301]).nearest) == (301, ["late"])


def test_the_command_embeds_the_stored_text(cli, monkeypatch):
    monkeypatch.setenv("WFR_DB", "store.db")
    texts = ["my card is lost", "I lost my card", "what is the weather", "will it rain today"]
    with FamilyStore("store.db") as store:
        store.fit(POINTS[:4], None, [{"body": text} for text in texts])
        np.save("wider.npy", WIDER[:4])
        assert "nothing was written" in cli("reembed", "wider.npy", "--dry-run").err
        assert "Give the new vectors" in cli("reembed", status=2).err
        cli("reembed", "--model", "Xenova/all-MiniLM-L6-v2", "--text", "body")
        assert store.predict(["is it going to rain"]).nearest == [3]
