"""Files as embedding services, vector databases and other tools write them."""

import json

import numpy as np
import pandas as pd
import pytest

from wfr_graph import FamilyStore, InputError, Member, read_records

VECTORS = np.random.default_rng(0).normal(size=(6, 8)).round(3).tolist()
IDS = [f"doc-{row}" for row in range(6)]
TEXTS = [f"about case {row}" for row in range(6)]
ROWS = list(zip(IDS, VECTORS, TEXTS, strict=True))


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def batch_answer(id_, vector, text):
    response = {"status_code": 200, "body": {"data": [{"index": 0, "embedding": vector}]}}
    return {"id": f"request-{id_}", "custom_id": id_, "response": response, "text": text}


POINTS = [
    {
        "id": i,
        "vector": {"dense": v, "words": {"indices": [1], "values": [1.0]}},
        "payload": {"text": t},
    }
    for i, v, t in ROWS
]
HITS = [
    {"_id": i, "_score": 1, "sort": [1, 2], "_source": {"body": t, "embedding": v}}
    for i, v, t in ROWS
]
LAYOUTS = {
    "batch job": (lines(batch_answer(*row) for row in ROWS), "response.body.data.embedding"),
    "batch job, by number": (
        lines(batch_answer(*row) for row in ROWS),
        "response.body.data.0.embedding",
    ),
    "qdrant points": (lines(POINTS), "vector.dense"),
    "qdrant scroll": ({"result": {"points": POINTS}, "status": "ok"}, "result.points.vector.dense"),
    "qdrant pages": (
        lines({"result": {"points": POINTS[n : n + 3]}} for n in (0, 3)),
        "vector.dense",
    ),
    "elasticsearch": (
        {"took": 3, "hits": {"total": {"value": 6}, "hits": HITS}},
        "_source.embedding",
    ),
    "weaviate": (
        {
            "data": {
                "Get": {
                    "Doc": [{"_additional": {"id": i, "vector": v}, "text": t} for i, v, t in ROWS]
                }
            }
        },
        "_additional.vector",
    ),
    "pinecone": (
        {
            "namespace": "",
            "vectors": {i: {"id": i, "values": v, "metadata": {"text": t}} for i, v, t in ROWS},
        },
        "values",
    ),
    "chroma": ({"ids": IDS, "embeddings": VECTORS, "documents": TEXTS, "uris": None}, "embeddings"),
    "cohere": ({"ids": IDS, "embeddings": {"float": VECTORS}, "texts": TEXTS}, "embeddings.float"),
    "vertex": (
        {
            "predictions": [
                {"key": i, "embeddings": {"values": v, "statistics": {"n": 1}}, "text": t}
                for i, v, t in ROWS
            ]
        },
        "embeddings.values",
    ),
    "mongodb": (
        lines({"_id": {"$oid": i}, "doc": {"vec": v, "text": t}} for i, v, t in ROWS),
        "doc.vec",
    ),
    "llamaindex": (
        {
            "embedding_dict": {i: v for i, v, _ in ROWS},
            "metadata_dict": {i: {"text": t} for i, _, t in ROWS},
        },
        "embedding_dict",
    ),
    "langchain": ({i: {"vector": v, "text": t} for i, v, t in ROWS}, "vector"),
}


@pytest.fixture
def write(tmp_path):
    def run(name, content):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content if isinstance(content, str) else json.dumps(content))
        return path

    return run


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_ids_vectors_and_texts_are_found_at_any_depth(write, layout, named):
    content, path = LAYOUTS[layout]
    records = read_records(write("a.json", content), vector=path if named else None)
    assert (records.ids, records.vectors.tolist()) == (IDS, VECTORS)
    assert [Member(0, 0, 0, 0, row).text for row in records.metadata] == TEXTS
    assert str(VECTORS[0][0]) not in str(records.metadata[0])


def test_a_response_with_several_vectors_loses_none_unless_one_is_picked(write):
    path = write(
        "a.jsonl",
        lines({"data": [{"embedding": v} for v in VECTORS[n : n + 2]]} for n in (0, 2, 4)),
    )
    assert read_records(path).vectors.tolist() == VECTORS
    assert read_records(path, vector="data.1.embedding").vectors.tolist() == VECTORS[1::2]


def test_two_nested_vectors_need_a_choice(write):
    path = write("a.jsonl", lines({"vector": {"title": v, "image": v[::-1]}} for v in VECTORS))
    with pytest.raises(InputError, match=r"'vector\.title', 'vector\.image'.*vector="):
        read_records(path)


def test_a_parquet_struct_is_entered_too(tmp_path):
    pd.DataFrame(HITS).to_parquet(tmp_path / "a.parquet")
    records = read_records(tmp_path / "a.parquet")
    assert (records.ids, records.vectors.tolist()) == (IDS, VECTORS)


def test_shards_are_read_in_counting_order_with_their_partitions(write, tmp_path):
    for number, (id_, vector, _) in enumerate(ROWS, 7):
        shard = write(f"data/year=20{number % 1}/part-{number}.parquet", "")
        pd.DataFrame({"id": [id_], "embedding": [vector]}).to_parquet(shard)
    write("data/_SUCCESS", ""), write("data/dataset_info.json", {}), write("data/.a.parquet", "")
    records = read_records(tmp_path / "data")
    assert (records.ids, records.metadata) == (IDS, [{"year": "200"}] * 6)
    assert read_records(tmp_path / "data/*/part-*.parquet").vectors.tolist() == VECTORS


WORDS = ["the", '"', ",", "2019", "new\u00a0york", ". . ."]


@pytest.mark.parametrize("counts", ["", "6 8\n"])
@pytest.mark.parametrize("ending", ["\n", " \r\n"])
def test_word_vectors_keep_every_word(write, counts, ending):
    rows = (
        f"{word} {' '.join(map(str, v))}{ending}" for word, v in zip(WORDS, VECTORS, strict=True)
    )
    records = read_records(write("glove.txt", counts + "".join(rows)))
    assert (records.ids, records.vectors.tolist()) == (WORDS, VECTORS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("3 2\na 0.1 0.2\nb 0.3 0.4\n", "announces 3 words but has 2"),
        ("2 2\na 0.1 0.2\nb 0.3\n", "row 3"),
        ("2 2\na 0.1 0.2\nb 0.3 0.4 0.5\n", "row 3"),
    ],
)
def test_damaged_word_vectors_are_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read_records(write("a.vec", content))


def test_the_projectors_files_are_read_without_quoting(write):
    vectors = write("vectors.tsv", "".join("\t".join(map(str, v)) + "\n" for v in VECTORS))
    labels = ['"Why', "one, two", "", 'said "so"', "five", "six"]
    alone = read_records(vectors, metadata=write("one.tsv", "\n".join(labels) + "\n"))
    assert alone.metadata == [{"text": label} for label in labels]
    table = "word\tcount\n" + "".join(f"{label}\t1\n" for label in labels)
    assert [
        row["word"] for row in read_records(vectors, metadata=write("two.tsv", table)).metadata
    ] == labels
    with pytest.raises(InputError, match="6 vectors but"):
        read_records(vectors, metadata=write("short.tsv", "label\na\nb\nc\nd\ne\n"))


def test_empty_rows_are_skipped_on_request_counted_and_kept_in_step(write):
    cells = [VECTORS[0], None, VECTORS[2], [], VECTORS[4], ""]
    path = write("a.jsonl", lines({"embedding": cell} for cell in cells))
    with pytest.raises(InputError, match=r"row 2.*skip_empty=True"):
        read_records(path)
    side = write("side.csv", "id\n" + "\n".join(IDS * 2))
    records = read_records([path, path], metadata=side, skip_empty=True)
    assert (records.ids, records.vectors.tolist()) == (IDS[::2] * 2, VECTORS[::2] * 2)
    assert "empty: 3." in records.notes[0]


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (
            {"id": "z", "vector": [1] * 40, "note": "a\0"},
            r"metadata of \S*b.jsonl, row 2 holds NUL",
        ),
        ({"id": "z", "vector": [0] * 40}, r"zero vector.*b.jsonl, row 2\b"),
        ({"id": "z", "vector": [1e35] * 40}, r"beyond.*b.jsonl, row 2\b"),
        ({"id": "a", "vector": [2] * 40}, r"a.jsonl, row 1 and \S*b.jsonl, row 2.*id='none'"),
    ],
    ids=["metadata", "zero", "huge", "repeated"],
)
def test_what_the_store_refuses_is_placed_in_its_file(write, bad, message):
    first = write("a.jsonl", lines([{"id": "a", "vector": [1] * 40}]))
    with FamilyStore(":memory:") as store, pytest.raises(InputError, match=message):
        store.fit(read_records([first, write("b.jsonl", "\n" + lines([bad]))]))
