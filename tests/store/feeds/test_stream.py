import json
import queue
import signal
import subprocess
import sys
import threading
from itertools import count

import pytest
from helpers import embeddings, families_of, on_sqlite, partition

from wfr_graph import InputError

POINTS, CLASSES = embeddings(600)


def record(row, **extra):
    return {"id": f"r{row}", "vector": POINTS[row].tolist(), **extra}


def start(url, *flags):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-m", "wfr_graph", "stream", "--db", url, *flags]
    return subprocess.Popen(command, text=True, **pipes)


def exchange(process, row):
    print(json.dumps(record(row)), file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


@on_sqlite
def test_it_starts_empty_and_reclusters_as_it_grows(store):
    answers = list(store.stream([record(row) for row in range(600)], batch_size=5, recluster=True))
    assert [answer.id for answer in answers] == [f"r{row}" for row in range(600)]
    assert sum(answer.family >= 0 for answer in answers[300:]) > 270
    assert families_of(store.recluster()) == partition(CLASSES, [a.id for a in answers])


def test_it_batches_under_load(store):
    list(store.stream((row, POINTS[row]) for row in range(600)))
    assert len(store) == 600
    assert store.info().revision < 60


def test_each_answer_follows_its_commit_and_needs_no_further_record(store, sql):
    waiting = queue.Queue()
    answers = store.stream(iter(waiting.get, None))
    for row in range(3):
        waiting.put(record(row, colour="red"))
        answer = next(answers)
        query = "SELECT family, metadata ->> 'colour' FROM wfr_membership WHERE id = :id"
        assert sql(query, id=answer.id) == [(answer.family, "red")]
    waiting.put(None)
    assert list(answers) == []


def test_without_a_handler_a_bad_record_raises_after_those_before_it(store):
    with pytest.raises(InputError, match="Record 3"):
        list(store.stream([record(0), record(1), {"id": "x"}, record(2)]))
    assert store.membership().ids == ["r0", "r1"]


def test_a_failing_source_raises_after_its_records_are_stored(store):
    def source():
        yield record(0)
        raise ConnectionError

    with pytest.raises(ConnectionError):
        list(store.stream(source()))
    assert len(store) == 1


@on_sqlite
def test_a_stream_that_is_abandoned_lets_go_of_its_source(store):
    before = set(threading.enumerate())
    answers = store.stream((record(row % 600) for row in count()), batch_size=2)
    next(answers)
    (feeder,) = (t for t in set(threading.enumerate()) - before if t.name == "wfr-graph stream")
    answers.close()
    feeder.join(10)
    assert not feeder.is_alive()


@on_sqlite
def test_refusals_keep_their_places_among_the_answers(store):
    given, said = [3, record(0), record(1), 3, {"id": "x"}, record(2), 3], []
    for answer in store.stream(given, on_error=lambda number, _: said.append(number)):
        said.append(answer.id)
    assert said == [1, "r0", "r1", 4, 5, "r2", 7]


def test_a_restart_may_repeat_its_settings_but_not_change_them(store):
    for row in (0, 1):
        list(store.stream([record(row)], tau=0.9, linkage="single"))
    with pytest.raises(InputError, match="another tau"):
        list(store.stream([record(2)], tau=0.5))


def test_bad_lines_are_reported_by_number_and_stop_nothing(url):
    bad = [
        "{broken",
        "[" * 10**5,
        '{"id": "short", "vector": [1, 2]}',
        json.dumps({"id": "nan", "vector": [float("nan")] * 48}),
        json.dumps({"id": "zero", "vector": [0] * 48}),
        json.dumps(record(1) | {"id": "r0"}),
        json.dumps(record(1) | {"id": None, "note": "\0"}),
        "3",
    ]
    lines = [json.dumps(record(0)), "", *bad, json.dumps(record(2)), json.dumps(record(0))]
    out, err = start(url).communicate("\n".join(lines))
    assert [json.loads(line)["id"] for line in out.splitlines()] == ["r0", "r2", "r0"]
    reported = {line.partition(":")[0] for line in err.splitlines() if line.startswith("line")}
    assert reported == {f"line {number}" for number in range(3, 11)}


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, "closed pipe"])
def test_it_ends_quietly(tmp_path, how):
    with start(tmp_path / "store.db", "--recluster") as process:
        assert list(exchange(process, 0)) == ["id", "family", "score", "confidence", "runner_up"]
        if how == "closed pipe":
            process.stdout.close()
            print(json.dumps(record(1)), file=process.stdin, flush=True)
        else:
            process.send_signal(how)
        assert process.wait(30) == 0
        assert process.stderr.read() in ("", "Answered 1 record; refused 0 lines.\n")


def test_a_stream_of_nothing_but_bad_lines_fails(tmp_path):
    process = start(tmp_path / "store.db")
    process.communicate("id,x,y\na,1,2\n")
    assert process.returncode == 2
