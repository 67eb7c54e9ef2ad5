"""The service tells each caller the truth."""

import json
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest
from helpers import embeddings, on_postgres
from service import C, eventually, records, serving

from wfr_graph import FamilyStore

POINTS, _ = embeddings(300, centres=3)
OLD = {"at": "2020-01-01"}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("truth")
    with FamilyStore(folder / "a.db", cache_dir=folder) as store, store.sibling("archive") as other:
        store.fit(POINTS[:120])
        other.fit(POINTS[:120], None, [OLD] * 120, time_field="at")
    with serving(folder / "a.db", "--window", "2d", WFR_CACHE_DIR=str(folder)) as running:
        yield running


def test_a_bad_request_fails_alone(service):
    def send(row):
        note = ["1", "[" * 600 + "]" * 600, json.dumps("\0"), "1"][row % 4]
        body = json.dumps({"records": records(POINTS[[row]], row, note="NOTE")})
        headers = {"Content-Type": "application/json"}
        return service.post(f"{C}/records", content=body.replace('"NOTE"', note), headers=headers)

    with ThreadPoolExecutor(8) as pool:
        assert [r.status_code for r in pool.map(send, range(120, 200))] == [200, 422, 422, 200] * 20
    moved = {move["id"] for move in service.json("/moves?since=1")["moves"]}
    assert moved >= {120, 123}
    assert 121 not in moved


@pytest.mark.parametrize("name", ["Billing/Refunds", "a/members", "100%25 ?#", "2024", "é\nx"])
def test_any_name_can_be_looked_up(service, name):
    step = quote(name, safe="")
    service.json("/families/1/name", {"name": name}, method="PUT")
    assert service.json(f"/families/{step}")["family"] == 1
    assert service.json(f"/families/{step}/members?count=1")["members"][0]["family"] == 1
    there = f"/v1/collections/{step}"
    service.post(f"{there}/records", json={"records": [{"id": name, "vector": [1, 2]}]})
    assert service.get(f"{there}/records/{step}").json()["member"]["id"] == name
    assert service.delete(there).json() == {"dropped": name}
    assert service.get(there).status_code == service.delete(there).status_code == 404


def test_statuses_are_those_of_the_manual(service):
    assert service.head("/health").status_code == 200
    service.json("/moves?since=5000", status=410)
    service.json("/events?since=1&stamp=other", status=410)
    service.json("/records", {"records": [{}] * 10_001}, status=413)
    assert (
        "1,048,576" in service.json("/predict", {"records": [{"text": "1" * 2**21}]}, 422)["error"]
    )


def test_an_impossible_name_is_refused_and_holds_up_no_upkeep(service):
    refused = service.delete(f"/v1/collections/{'x' * 2000}/files/1")
    assert (refused.status_code, refused.json()["field"]) == (422, "collection")
    service.json("/records", {"records": records(POINTS[[290]], 290)})
    eventually(lambda: not service.json("")["changed_since_refresh"])
    assert 'outcome="failed",work="tend"' not in service.get("/metrics").text


def test_the_window_spares_other_collections(service):
    def tended():
        return 'collection="archive",of="records"} 150' in service.get("/metrics").text

    late = records(POINTS[200:230], 200, at="2021-01-01")
    assert service.post("/v1/collections/archive/records", json={"records": late}).is_success
    eventually(tended)


@on_postgres
def test_a_mirror_refuses_what_its_table_would_reverse(url, sql):
    sql("CREATE TABLE items (id INTEGER PRIMARY KEY, embedding TEXT)")
    sql("INSERT INTO items VALUES (1, '[1, 2]'), (2, '[2, 1]'), (3, 'bad')")
    with serving(url, "--table", "items", "--delete") as service:
        overwriting = {"records": [{"id": 1, "vector": [3, 3]}], "replace": True}
        assert "'items'" in service.json("/records", overwriting, 409)["error"]
        service.json("/delete", {"ids": [1]}, 409)
        service.json("", status=409, method="DELETE")
        assert service.json("")["n_records"] == 2
        eventually(lambda: "Passed over" in service.log)
