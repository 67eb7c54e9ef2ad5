"""The trouble of a model's server stays with the texts that need it."""

import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from endpoint import StandIn, vector_of
from service import C, eventually, serving

from wfr_graph import FamilyStore

TEXTS = [f"t{n % 4} t{n % 4} n{n}" for n in range(40)]
NEW = {"records": [{"id": "new", "text": "t1 t1 new"}]}


@pytest.fixture
def both(tmp_path):
    server = StandIn()
    with FamilyStore(tmp_path / "a.db") as store:
        store.fit(TEXTS, model="mine", endpoint=server.url)
        store.sibling("other").fit(TEXTS, model="spelling")
    with serving(str(tmp_path / "a.db")) as service:
        yield server, service
    server.stop()


def test_other_work_goes_on_while_texts_wait_for_a_server(both):
    (server, service), answer, asked = both, threading.Event(), len(both[0].requests)
    server.fault = lambda texts: answer.wait(30) and None
    vector = {"records": [{"id": "v", "vector": vector_of("t2").tolist()}]}
    calls = {"/records": NEW, "/predict": NEW, "/search": {"text": TEXTS[1]}}
    with ThreadPoolExecutor() as pool:
        waiting = [pool.submit(service.json, *call) for call in calls.items()]
        eventually(lambda: len(server.requests) == asked + 3)
        for route in ("/records", "/predict"):
            service.json(route, vector)
            assert service.post(f"/v1/collections/other{route}", json=NEW).status_code == 200
        assert service.json("/delete", {"ids": [3]}) == {"deleted": 1}
        assert (len(server.requests), any(each.done() for each in waiting)) == (asked + 3, False)
        answer.set()
    stored, predicted, found = (each.result() for each in waiting)
    assert stored["answers"][0]["family"] == predicted["answers"][0]["family"] >= 0
    assert found["results"][0]["member"]["id"] == 1


def test_an_outage_gives_503_within_seconds_and_shows_in_the_log_and_the_metrics(both):
    server, service = both
    server.fault, start = lambda texts: (503, "unhealthy", {}), time.monotonic()
    for _ in range(5):
        assert "unhealthy" in service.json("/records", NEW, 503)["error"]
    assert time.monotonic() - start < 9
    assert service.log.count("answered 503") == 1
    assert "wfr_endpoint_failures_total 5.0" in service.get("/metrics").text
    server.fault = lambda texts: None
    eventually(lambda: service.post(f"{C}/records", json=NEW).status_code == 200)


def test_the_service_starts_and_erases_from_its_table_during_an_outage(tmp_path):
    server, path = StandIn(), str(tmp_path / "a.db")
    with closing(sqlite3.connect(path, isolation_level=None)) as db, FamilyStore(path) as store:
        db.execute("CREATE TABLE t (id integer, body text)")
        db.executemany("INSERT INTO t VALUES (?, ?)", enumerate(TEXTS))
        with FamilyStore(path, endpoint=server.url) as first:
            first.sync("t", text="body", model="mine")
        server.fault = lambda texts: (503, "unhealthy", {"Retry-After": "30"})
        db.execute("INSERT INTO t VALUES (40, 'new')")
        with serving(path, "--table", "t", "--delete") as service:
            db.execute("DELETE FROM t WHERE id < 2")
            eventually(lambda: len(store) == 38 and "unhealthy" in service.log)
            server.fault = lambda texts: None
            eventually(lambda: len(store) == 39)
    server.stop()
