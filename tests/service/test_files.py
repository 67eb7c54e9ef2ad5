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
    assert (seen["text"], seen["id"], seen["dated"]) == (["name"], None, {"day": True})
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
        ):
            assert service.request(method, f"{C}/{path}", headers=headers).status_code == 403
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
