"""Files in and out over HTTP, as the page sends and fetches them."""

import asyncio
import csv
import gzip
import io
import zipfile

import pytest
from service import C, eventually, serving

from wfr_graph.service import guard
from wfr_graph.service.app import build
from wfr_graph.service.config import Config
from wfr_graph.service.tokens import sign

SECRET = "s" * 40
BYTES = {"Content-Type": "application/octet-stream"}
NAMES = [f"{first} {last}" for first in ("Ada", "Grace", "Edsger") for last in ("Quill", "Marrow")]


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("temporary")


@pytest.fixture(scope="module")
def service(tmp_path_factory, scratch):
    database = tmp_path_factory.mktemp("files") / "a.db"
    with serving(database, "--max-upload", 1, WFR_TOKEN=SECRET, TMPDIR=str(scratch)) as started:
        started.headers["Authorization"] = f"Bearer {SECRET}"
        yield started


def table(rows):
    return b"name;day;town\n" + "".join(f"{row}\n" for row in rows).encode()


def upload(service, content, path=C, cancel=False, **choices):
    params = {"name": "../a.csv", **choices}
    started = service.post(f"{path}/uploads", content=content, params=params, headers=BYTES)
    assert started.status_code == 202, started.text
    address = f"{path}/uploads/{started.json()['key']}"
    if cancel:
        service.delete(address)
    return eventually(lambda: "stage" not in (now := service.get(address).json()) and now)


def test_files_without_ids_may_overlap_and_leave_nothing_behind(service, scratch):
    rows = [f"{name};0{day}/04/2026;Ulm" for day in (1, 2, 2) for name in NAMES]
    seen = upload(service, table([*rows, ";03/04/2026;Ulm"]))["result"]["preview"]
    assert (seen["text"], seen["id"], seen["time"]) == (["name"], None, None)
    assert seen["dates"] == [{"name": "day", "ambiguous": True, "flaw": None}]
    choices = {
        "store": True,
        "text": "name",
        "time": "day",
        "date_order": "dmy",
        "find": "spellings",
    }
    assert upload(service, table(rows), cancel=True, **choices) == {"cancelled": True}
    service.json("", status=404)
    assert upload(service, table(rows), **choices)["result"]["added"] == 18
    later = [*rows[6:], "Ada Quill;09/04/2026;Graz", ";09/04/2026;Graz"]
    news = upload(service, table(later), store=True)["result"]
    assert (news["rows"], news["added"], news["skipped"]) == (13, 1, 1)

    def exported(**params):
        return list(csv.DictReader(io.StringIO(service.get(f"{C}/export", params=params).text)))

    assert len(exported(format="csv")) == 19
    assert len(exported(until="2026-04-09")) == 18
    (row,) = exported(where="town=Graz", since="2026-04-05")
    assert (row["name"], row["label"], float(row["confidence"]) > 0) == (
        "Ada Quill",
        "Ada Quill",
        True,
    )
    assert service.get(f"{C}/export?format=xlsx").content.startswith(b"PK")
    assert [path for path in scratch.rglob("*") if path.is_file()] == []


def test_limits_hold_also_unpacked(service):
    assert (
        service.post(f"{C}/uploads?name=a", content=bytes(2 << 20), headers=BYTES).status_code
        == 413
    )
    assert service.post(f"{C}/uploads?name=a", data={"a": "b"}).status_code == 415
    with zipfile.ZipFile(bomb := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(11 << 20))
    assert "unpacks to more than the limit of 10 MB" in upload(service, bomb.getvalue())["error"]
    assert "neither CSV nor" in upload(service, gzip.compress(bytes(50 << 20)))["error"]


def test_uploads_obey_the_tokens(service):
    for collection, read_only in (("default", True), ("other", False)):
        headers = BYTES | {"Authorization": f"Bearer {sign(SECRET, collection, read_only, None)}"}
        for method, path in (
            ("POST", "uploads?name=a"),
            ("GET", "uploads/k"),
            ("DELETE", "uploads/k"),
            ("DELETE", "files/1"),
            ("PUT", "columns"),
        ):
            assert service.request(method, f"{C}/{path}", headers=headers).status_code == 403
        listing = service.get(f"{C}/files", headers=headers)
        assert listing.status_code == (200 if read_only else 403)
    started = service.post(f"{C}/uploads?name=a", content=table(["a;b;c"]), headers=BYTES).json()
    assert service.get(f"/v1/collections/other/uploads/{started['key']}").status_code == 404
    eventually(lambda: "stage" not in service.json(f"/uploads/{started['key']}"))


def test_a_file_goes_to_its_tenants_and_one_tenant_cannot_write_to_another(tmp_path):
    rows = [f"{name};;{town}" for town in ("Ulm", "Graz") for name in NAMES]
    choices = {"store": True, "text": "name", "find": "spellings"}
    with serving(tmp_path / "a.db", "--tenant-field", "town") as service:
        assert upload(service, table(rows), **choices)["result"]["added"] == 12
        refused = upload(service, table(["Ada Lane;;Graz"]), f"{C}:Ulm", **choices)
        assert "names another tenant" in refused["error"]
        own = upload(service, table([rows[0], "Ada Lane;;Ulm"]), f"{C}:Ulm", **choices)
        assert own["result"]["added"] == 1
        assert [service.json(f":{town}")["n_records"] for town in ("Ulm", "Graz")] == [7, 6]
        assert service.json("", method="DELETE") == {"dropped": "default"}
        assert service.json("/files")["files"] == []
        upload(service, table(rows[:3]), **choices)
        assert service.get("/v1/collections").json()["collections"] == ["default", "default:Ulm"]


def test_tenants_that_are_begun_afresh_keep_the_services_model_and_settings(tmp_path):
    flags = "--tenant-field", "town", "--model", "spelling", "--n-neighbors", 3
    body = {"records": [{"text": name, "town": "Ulm"} for name in NAMES]}
    with serving(tmp_path / "a.db", *flags) as service:
        service.json("", method="DELETE")
        service.json("/records", body)
        found = service.json(":Ulm")
    assert (found["model"], found["settings"]["n_neighbors"]) == ("spelling", 3)


def test_a_reloaded_page_finds_its_file_and_can_put_every_choice_right(service):
    path = "/v1/collections/mistakes"

    def get(route):
        return service.get(path + route).json()

    def put(**columns):
        started = service.put(f"{path}/columns", json=columns).json()
        asked = f"/uploads/{started.get('key')}"
        return (
            eventually(lambda: "stage" not in (now := get(asked)) and now)
            if "key" in started
            else started
        )

    assert get("/files") == {"files": [], "working": None}
    content = (
        b"Exported:;2026-05-01\n"
        + table(f"{name};01/04/2026;Ulm" for name in NAMES)
        + b"Bo;tbd;Ulm"
    )
    choices = {"store": True, "text": "name", "id": "none", "time": "day", "find": "spellings"}
    assert upload(service, content, path, header=1)["result"]["preview"]["top"][1]["row"] == 2
    assert upload(service, content, path, **choices)["field"] == "date_order"
    choices |= {"date_order": "mdy", "name": "april.csv", "header": 2}
    assert upload(service, content, path, **choices)["field"] == "lenient"
    params = choices | {"lenient": True}
    key = service.post(f"{path}/uploads", content=content, params=params, headers=BYTES).json()[
        "key"
    ]
    assert get("/files")["working"] == {"key": key, "name": "april.csv"}
    assert service.get(f"{C}/files").json()["working"] is None
    (file,) = eventually(lambda: not (now := get("/files"))["working"] and now["files"])
    assert (file["name"], file["added"], file["remaining"]) == ("april.csv", 7, 7)
    assert get(f"/uploads/{key}")["result"]["file"] == file["file"]

    assert put(date_order="dmy", id=None) == {"result": {"moved": 0}}
    assert get("/records/0")["member"]["time"].startswith("2026-04-01")
    assert put(id="name")["field"] == "id"
    assert "result" in put(text=["name", "town"], time=None)
    assert get("/columns") == {
        "text": ["name", "town"],
        "id": None,
        "time": None,
        "date_order": "dmy",
        "fields": ["name", "town", "day"],
    }
    assert service.delete(f"{path}/files/{file['file']}").json() == {"removed": 7}
    assert service.delete(f"{path}/files/{file['file']}").status_code == 404
    assert service.get(path).status_code == 404


def test_the_collection_that_is_served_can_be_begun_afresh(service):
    choices = {"store": True, "text": "name", "find": "spellings"}
    for names in (NAMES, NAMES[:4]):
        upload(service, table(f"{name};;Ulm" for name in names), **choices)
        assert (
            service.json("/predict", {"records": [{"name": names[-1]}]})["answers"][0]["nearest"]
            == len(names) - 1
        )
        assert service.json("", method="DELETE") == {"dropped": "default"}
        service.json("", status=404)


def test_open_hands_the_address_to_the_browser(tmp_path):
    (browser := tmp_path / "browser").write_text(f'#!/bin/sh\nprintf %s "$1" > {tmp_path}/opened')
    browser.chmod(0o755)
    with serving(tmp_path / "a.db", "--open", BROWSER=str(browser)) as service:
        opened = tmp_path / "opened"
        assert eventually(lambda: opened.exists() and opened.read_text()) == service.address


@pytest.mark.parametrize(("then", "status"), [([], 408), ([{"type": "http.disconnect"}], 400)])
def test_a_file_that_stops_arriving_keeps_no_other_out(then, status, monkeypatch, tmp_path):
    monkeypatch.setattr(guard, "_SILENCE", 0.05)
    app = build(Config({"database": tmp_path / "a.db"}))
    headers = [(b"host", b"localhost"), (b"content-type", b"application/octet-stream")]
    scope = {"type": "http", "method": "POST", "headers": headers, "query_string": b"name=a"}

    async def answer():
        coming, sent = asyncio.Queue(), asyncio.Queue()
        for message in ({"type": "http.request", "body": b"a;b", "more_body": True}, *then):
            coming.put_nowait(message)
        path = f"{C}/uploads"
        await app(scope | {"path": path, "raw_path": path.encode()}, coming.get, sent.put)
        return sent.get_nowait()["status"]

    assert [asyncio.run(answer()) for _ in range(2)] == [status] * 2
