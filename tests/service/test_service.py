"""The HTTP service, as its clients see it."""

import os
import re
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
import servers
from helpers import embeddings, on_postgres, partition
from service import C, eventually, records, serving

from wfr_graph import FamilyStore

POINTS, CLASSES = embeddings(400, centres=4)


def fill(url, count=200, **options):
    with FamilyStore(url) as store:
        metadata = [{"text": f"about thing{'abcd'[number]}"} for number in CLASSES[:count]]
        store.fit(POINTS[:count], None, metadata, **options)


def pages(service, path, key, **asked):
    found = []
    while True:
        page = service.json(path, params=asked)
        found += page[key]
        if not page["next"]:
            return found
        asked = {"count": asked["count"], **page["next"]}


@on_postgres
def test_from_an_empty_database_to_corrected_families(url, sql):
    known = np.flatnonzero(CLASSES > 0)
    with serving(url) as service:
        assert "no such collection" in service.json("/families", status=404)["error"]
        first = service.json("/records", {"records": records(POINTS[known], text="hello there")})
        labels = [each["family"] for each in first["answers"]]
        assert partition(labels) == partition(CLASSES[known])
        assert dict(sql("SELECT id, family FROM wfr_membership")) == {
            str(n): f for n, f in enumerate(labels)
        }

        (told,) = service.json("/predict", {"records": [{"vector": POINTS[known[7]].tolist()}]})[
            "answers"
        ]
        assert told.pop("confidence") > 0.9
        assert told == {"id": 0, "family": labels[7], "score": 1, "nearest": 7, "runner_up": -1}
        found = service.json("/search", {"vector": POINTS[known[7]].tolist(), "count": 2})[
            "results"
        ]
        assert found[0]["member"]["metadata"] == {"text": "hello there"}

        new = service.json("/records", {"records": records(POINTS[CLASSES == 0], 1000)})["answers"]
        assert {each["family"] for each in new} == {-1}
        eventually(lambda: service.json("/records/1000")["member"]["family"] >= 0)
        assert [f["size"] for f in pages(service, "/families", "families", count=3)] == [100] * 4

        service.json("/families/0/name", {"name": "a b"}, method="PUT")
        assert service.json("/merge", {"families": ["a b", 1]})["moved"] == 100
        members = pages(service, "/families/a b/members", "members", count=64)
        assert len({member["id"] for member in members}) == 200
        sliced, sliced_size = {"where": "text=hello there", "since": "1d", "least_sure": True}, 0
        for each in pages(service, "/families", "families", count=1, **sliced):
            path = f"/families/{each['family']}/members"
            sure = [m["confidence"] for m in pages(service, path, "members", count=64, **sliced)]
            assert (len(sure), sure) == (each["size"], sorted(sure))
            sliced_size += each["size"]
        assert sliced_size == 300
        for method, path in (("GET", "/families/0"), ("GET", "/levels"), ("DELETE", "")):
            assert service.json(f"{path}?where=a=b", None, 422, method)["field"] == "where"
        ends = [labels.index(0), labels.index(1)]
        assert service.json("/keep-apart", {"ids": ends}, 409)["corrections"] == [1]
        assert service.json("/explain", params=dict(zip("ab", ends, strict=True)))["corrections"]
        service.json("/corrections/1", method="DELETE")
        service.json("/corrections/1", method="DELETE", status=404)
        assert len(service.json("/split", {"family": 2, "dry_run": True})["parts"]) == 2
        assert service.json("/delete", {"ids": [5, "6"]}) == {"deleted": 2}
        service.json("/records/5", status=404)

        copy = {
            str(move["id"]): move["new_family"]
            for move in pages(service, "/moves", "moves", count=77)
        }
        stored = dict(sql("SELECT id, family FROM wfr_membership"))
        assert copy == stored | {"5": None, "6": None}
        events = pages(service, "/events", "events", count=2)
        assert [e["kind"] for e in events] == [*["birth"] * 4, "merge", "split"]
        sql("UPDATE wfr_collections SET logged_after = 2")
        service.json("/moves", params={"since": 1}, status=410)
        route = "/v1/collections/{collection}/records"
        counted = f'wfr_requests_total{{method="POST",route="{route}",status="200"}}'
        assert re.search(counted, service.get("/metrics").text)
    assert service.process.returncode == 0


@on_postgres
def test_requests_share_commits_and_a_bad_one_fails_alone(url, sql):
    fill(url)
    bodies = [{"records": records(POINTS[n : n + 1], n)} for n in range(200, 400)]
    bodies[50]["records"][0]["id"] = 3
    bodies[60]["records"][0]["vector"] = [1.0, 2.0]
    with (
        serving(url, "--no-refresh") as one,
        serving(url, "--no-refresh") as two,
        ThreadPoolExecutor(32) as pool,
    ):
        answers = list(
            pool.map(lambda s, b: s.post(f"{C}/records", json=b), [one, two] * 100, bodies)
        )
    assert {at: a.status_code for at, a in enumerate(answers) if not a.is_success} == {
        50: 422,
        60: 422,
    }
    assert "id 3 already stands" in answers[50].json()["error"]
    said = {str(a["id"]): a["family"] for r in answers if r.is_success for a in r.json()["answers"]}
    assert said == dict(sql("SELECT id, family FROM wfr_membership WHERE point >= 200"))
    assert sql("SELECT revision FROM wfr_history")[0][0] < 120


def test_while_the_writer_waits(tmp_path):
    """Predictions go on, a full queue refuses at once, and SIGTERM finishes what was accepted."""
    fill(path := tmp_path / "a.db")
    with (
        serving(path, "--queue", 2, "--no-refresh") as service,
        FamilyStore(path) as other,
        ThreadPoolExecutor() as pool,
    ):
        with other._handle.open(write=True):
            body = {"records": records(POINTS[200:202], 200)}
            accepted = pool.submit(service.json, "/records", body)
            eventually(
                lambda: 'wfr_waiting_records{work="insert"} 2' in service.get("/metrics").text
            )
            assert len(service.json("/predict", body)["answers"]) == 2
            refused = service.post(f"{C}/records", json={"records": records(POINTS[202:203], 202)})
            assert (refused.status_code, refused.headers["retry-after"]) == (429, "1")
            os.killpg(service.process.pid, signal.SIGTERM)
        assert len(accepted.result()["answers"]) == 2
        assert (service.process.wait(60), len(other)) == (0, 202)


def test_a_dead_worker_is_replaced_and_a_dead_service_leaves_none(tmp_path):
    fill(path := tmp_path / "a.db")
    with serving(path) as service:
        family = psutil.Process(service.process.pid)
        for worker in family.children():
            if "spawn_main" in " ".join(worker.cmdline()):
                worker.kill()
        body = {"records": records(POINTS[200:201], 200)}
        for route in ("records", "predict"):
            eventually(lambda route=route: service.post(f"{C}/{route}", json=body).is_success)
        workers = family.children()
        service.process.kill()
        eventually(lambda: not any(w.is_running() and w.status() != "zombie" for w in workers))


def test_it_answers_503_while_the_database_is_away(postgres):
    fill(url := postgres.new_database())
    name = url.partition("?")[0].rpartition("/")[2]
    body = {"records": records(POINTS[200:201], 200)}
    with serving(url) as service:
        postgres.run(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
        postgres.run(
            f"SELECT pg_terminate_backend(pid, 900) FROM pg_stat_activity WHERE datname = '{name}'"
        )
        for response in (
            service.get("/health"),
            service.get(f"{C}/families"),
            service.post(f"{C}/records", json=body),
        ):
            assert (response.status_code, response.headers["retry-after"]) == (503, "1")
        postgres.run(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
        assert service.get("/health").is_success
        assert service.json("/records", body) == service.json("/records", body)


def test_it_follows_a_table_and_reclusters_in_the_background(tmp_path):
    points, _ = embeddings(9000, centres=30)
    with FamilyStore(path := tmp_path / "a.db") as store:
        store.fit(points[:5100])
        with servers.plain_engine(f"sqlite:///{path}").begin() as connection:
            connection.exec_driver_sql("CREATE TABLE t (id INTEGER PRIMARY KEY, embedding TEXT)")
        with serving(path, "--table", "t", "--interval", 0.1):
            with servers.plain_engine(f"sqlite:///{path}").begin() as connection:
                rows = [(n, str(points[n].tolist())) for n in range(5100, 7800)]
                connection.exec_driver_sql("INSERT INTO t VALUES (?, ?)", rows)
            eventually(lambda: len(store) == 7800 and not store.info().inserted_since_recluster)
        assert store.check() == []


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    fill(path := tmp_path_factory.mktemp("guarded") / "a.db")
    tokens = {"WFR_TOKEN": "all-s3cret", "WFR_READ_TOKEN": "read-s3cret"}
    with serving(path, "--max-body", 1, "--allow-host", "wfr.example", **tokens) as service:
        yield service
    assert "s3cret" not in service.log


def bearer(token):
    return {"Authorization": f"Bearer {token}-s3cret"}


def test_every_route_with_data_needs_a_token_and_writing_needs_the_right_one(guarded):
    paths = guarded.get("/openapi.json").json()["paths"]
    routes = [
        (method, path)
        for path in paths
        for method in paths[path]
        if path not in ("/health", "/ready")
    ]
    assert len(routes) > 25
    for method, path in [*routes, ("get", f"{C}/map")]:
        place = path.format(collection="default", family=0, theme=0, id=0, correction=1)
        for headers in ({}, bearer("wrong"), {"Authorization": "Basic all-s3cret"}):
            assert guarded.request(method, place, headers=headers).status_code == 401, path
        reads = method == "get" or path.endswith(("/predict", "/search"))
        status = guarded.request(method, place, json={}, headers=bearer("read")).status_code
        assert (status != 403) == reads, path
    assert "thinga" not in guarded.get("/").text
    guarded.json("/families/0/name", {"name": "x"}, method="PUT", headers=bearer("all"))


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "evil.example"}, 403),
        ({"Host": "127.0.0.1.evil.example"}, 403),
        ({"Host": "localhost@evil.example"}, 403),
        ({"Origin": "https://evil.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Host": "localhost:9", "Origin": "http://localhost:9"}, 200),
        ({"Host": "WFR.example", "Origin": "https://wfr.example"}, 200),
    ],
    ids=str,
)
def test_other_web_pages_are_kept_out(guarded, headers, status):
    response = guarded.post(f"{C}/predict", json={"records": []}, headers=bearer("all") | headers)
    assert response.status_code == status
    assert "access-control-allow-origin" not in response.headers


def test_a_large_body_is_refused_before_it_is_read(guarded):
    with socket.create_connection((guarded.base_url.host, guarded.base_url.port)) as raw:
        raw.sendall(
            f"POST {C}/records HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer all-s3cret\r\n"
            "Content-Type: application/json\r\nContent-Length: 999999999999\r\n\r\n".encode()
        )
        assert raw.recv(100).startswith(b"HTTP/1.1 413")
    headers = bearer("all") | {"Content-Type": "application/json"}
    assert (
        guarded.post(f"{C}/records", content=iter([b" " * 2**19] * 3), headers=headers).status_code
        == 413
    )


@pytest.mark.parametrize(
    ("body", "status", "field"),
    [
        (b"{", 400, None),
        (b"[" * 100_000, 400, None),
        (b"{}", 422, "records"),
        (b'{"records": [{"vector": [1, "x"]}]}', 422, "records.0.vector.1"),
        (b'{"records": [{"vector": [NaN]}]}', 422, "records.0.vector.0"),
        (b'{"records": [{"id": true, "vector": [1]}]}', 422, "records.0.id"),
        (b'{"records": [{"id": 1, "vector": [1]}, {"vector": [1]}]}', 422, "records.1.id"),
        (b'{"records": [{"id": "\\ud800", "vector": [1]}]}', 422, "records.0"),
        (b'{"records": [], "model": "someone/else"}', 422, "model"),
        (b'{"records": [{"text": "hello", "model": "someone/else"}]}', 422, "model"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_an_error_names_its_field(guarded, body, status, field):
    headers = bearer("all") | {"Content-Type": "application/json"}
    response = guarded.post(f"{C}/records", content=body, headers=headers)
    assert (response.status_code, response.json()["field"]) == (status, field)


def test_it_refuses_to_start_where_it_would_be_open(cli):
    assert "needs a token" in cli("serve", "--db", "a.db", "--host", "0.0.0.0", status=2).err
    assert not Path("a.db").exists()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert (
            "Cannot listen"
            in cli("serve", "--db", "a.db", "--port", taken.getsockname()[1], status=2).err
        )


@on_postgres
def test_no_request_that_the_schema_suggests_causes_a_fault(url, tmp_path):
    fill(url)
    with serving(url) as service:
        command = [
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{service.address}/openapi.json",
        ]
        command += [
            "--checks",
            "not_a_server_error,response_schema_conformance,status_code_conformance",
        ]
        command += [
            "--seed",
            "0",
            "--max-examples",
            os.environ.get("WFR_FUZZ", "8"),
            "--generation-database",
            "none",
        ]
        command += [
            "--phases",
            "examples,fuzzing" + ",coverage" * ("WFR_FUZZ" in os.environ),
            "--suppress-health-check",
            "all",
            "--exclude-name",  # Nothing would be left to try, or to check.
            "DELETE /v1/collections/{collection}",
        ]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-6000:]
    with FamilyStore(url) as store:
        assert store.check() == []
