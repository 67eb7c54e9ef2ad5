import json
import re
import time
from urllib.parse import quote

import jwt
import pytest
from helpers import embeddings, on_postgres
from service import eventually, records, serving

from wfr_graph import FamilyStore, InputError, Tenants
from wfr_graph.service import tokens

SECRET = "a secret that is long enough to sign with".replace(" ", "-")
VECTORS = embeddings(240, centres=4)[0]
T = "/v1/collections/tickets"


def bearer(collection=None, read_only=False, seconds=None):
    token = tokens.sign(SECRET, collection, read_only, seconds) if collection else SECRET
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    path = str(tmp_path_factory.mktemp("tenants") / "a.db")
    with FamilyStore(path, "ticketsplus") as store:
        store.fit(VECTORS[:20])
    return path


@pytest.fixture(scope="module")
def service(database):
    flags = "--collection", "tickets", "--tenant-field", "customer", "--n-neighbors", 9
    with serving(database, *flags, WFR_TOKEN=SECRET, WFR_LOG_FORMAT="json") as running:
        for at, key in enumerate(["acme", "globex", "acme:eu"]):
            body = {"records": records(VECTORS[at * 60 :][:60], customer=key, text=f"of {key}")}
            assert running.post(f"{T}/records", json=body, headers=bearer("tickets")).is_success
        yield running


def every_route(service):
    for path, methods in service.get("/openapi.json").json()["paths"].items():
        for method in methods:
            yield method.upper(), path


def call(service, method, path, collection, headers):
    path = re.sub(r"\{\w+\}", "0", path.replace("{collection}", quote(collection, safe="")))
    body = {} if method in ("POST", "PUT") else None
    return service.request(method, path, json=body, headers=headers)


def test_every_route_refuses_another_tenants_token_and_an_expired_one(service):
    routes = list(every_route(service))
    assert len(routes) > 30
    for method, path in routes:
        if path in ("/health", "/ready"):
            continue
        stale = call(service, method, path, "tickets:acme", bearer("tickets:acme", seconds=-1))
        assert stale.status_code == 401, path
        if path == "/v1/collections":
            continue
        others = "tickets:globex", "tickets:absent", "tickets:acme:eu", "tickets", "ticketsplus"
        answers = [call(service, method, path, other, bearer("tickets:acme")) for other in others]
        answers.append(call(service, method, path, "ticketsplus", bearer("tickets")))
        assert {(each.status_code, each.text) for each in answers} == {(403, answers[0].text)}, path


def test_every_route_that_could_write_refuses_a_read_only_token(service):
    for method, path in every_route(service):
        reads = method == "GET" or path.endswith(("/predict", "/search"))
        status = call(
            service, method, path, "tickets:acme", bearer("tickets:acme", True)
        ).status_code
        assert (status == 403) == (not reads or path == "/metrics"), path


def test_a_token_sees_only_its_own_collections(service):
    def seen(collection):
        return service.get("/v1/collections", headers=bearer(collection)).json()["collections"]

    assert seen("tickets:acme") == ["tickets:acme"]
    assert "tickets:globex" in seen("tickets")
    assert set(seen(None)) - set(seen("tickets")) == {"ticketsplus"}
    assert "tickets" not in service.get("/").text


def test_a_forged_token_is_refused(service):
    claims = {"sub": "tickets", "scope": "write"}
    for forged in (
        jwt.encode(claims, None, "none"),
        jwt.encode(claims, SECRET[::-1]),
        jwt.encode({"scope": "write"}, SECRET),
        jwt.encode(claims | {"sub": None}, SECRET),
    ):
        answer = service.get("/v1/collections", headers={"Authorization": f"Bearer {forged}"})
        assert answer.status_code == 401


def test_a_tenant_cannot_write_to_another_by_naming_it(service, database):
    def sent(key, **metadata):
        body = {"records": records(VECTORS[200:201], 500, **metadata)}
        return service.post(f"{T}:{key}/records", json=body, headers=bearer(f"tickets:{key}"))

    for metadata in ({"customer": "globex"}, {"metadata": {"customer": "globex"}}):
        assert sent("acme", **metadata).status_code == sent("new", **metadata).status_code == 422
    assert sent("acme").is_success
    assert sent("new", customer=None, metadata={"customer": ""}).is_success
    with Tenants(database, "tickets") as tenants:
        assert tenants.sizes() == {"acme": 61, "globex": 60, "acme:eu": 60, "new": 1}
        assert tenants["new"].info().settings["n_neighbors"] == 9
        eventually(lambda: not tenants["acme"].info().changed_since_refresh)
    counted = 'wfr_collection{collection="tickets",of="records"} 182'
    eventually(lambda: counted in service.get("/metrics", headers=bearer()).text)
    assert "acme" not in service.get("/metrics", headers=bearer()).text
    assert all(json.loads(line)["level"] for line in service.log.splitlines())


def test_the_page_works_with_a_tenants_token(service, browser):
    page = browser.new_page()
    page.goto(service.address)
    page.fill("dialog input", tokens.sign(SECRET, "tickets:globex", True, None))
    page.keyboard.press("Enter")
    page.wait_for_selector("text=of globex")
    assert "acme" not in page.inner_text("body")
    page.close()


def test_the_command_prints_a_token(cli, monkeypatch):
    flags = "token", "--collection", "tickets:acme", "--read-only", "--expires", "30d"
    assert "WFR_TOKEN" in cli(*flags, status=2).err
    monkeypatch.setenv("WFR_TOKEN", SECRET)
    token = cli(*flags).out.strip()
    assert tokens.rights_of(token, SECRET, None) == tokens.Rights(False, "tickets:acme")
    assert jwt.decode(token, SECRET, ["HS256"])["exp"] == pytest.approx(
        time.time() + 30 * 86400, abs=60
    )


@on_postgres
def test_an_operator_can_tell_when_following_stalls(url, sql, cli):
    def gauge(name):
        return float(re.search(rf"^wfr_{name} (.*)", service.get("/metrics").text, re.M)[1])

    sql("CREATE TABLE items (id integer, customer text, embedding text)")
    rows = [f"({n}, 'c{n % 2}', '{VECTORS[n].tolist()}')" for n in range(40)]
    sql(f"INSERT INTO items VALUES {', '.join(rows)}, (40, 'c0', NULL), (41, NULL, '[1]')")
    flags = "--table", "items", "--tenant-field", "customer", "--interval", 0.05, "--delete"
    with serving(url, *flags) as service:
        eventually(lambda: gauge("sync_rows_waiting") == gauge("sync_rows_refused") == 1)
        assert (service.get("/ready").status_code, gauge("reclusters_due")) == (200, 0)
        assert service.delete("/v1/collections/default:c0").status_code == 409
        sql("ALTER TABLE items RENAME TO away")
        eventually(
            lambda: service.get("/ready").status_code == 503 and gauge("sync_age_seconds") > 1
        )
        assert service.get("/health").status_code == 200
        sql("ALTER TABLE away RENAME TO items")
        eventually(lambda: service.get("/ready").status_code == 200)
        assert gauge("refresh_age_seconds") < 30
        assert "Following goes on again" in service.log
    assert (
        "mirrors" in cli("drop", "--collection", "default:c0", "--yes", "--db", url, status=2).err
    )


@pytest.mark.parametrize(
    ("claims", "cause"),
    [
        (lambda now: {"iat": now + 30}, None),
        (lambda now: {"iat": now + 3600}, "iat"),
        (lambda now: {"exp": now - 5}, "expired"),
        (lambda now: {"aud": "billing"}, "aud"),
    ],
)
def test_an_applications_token_gets_some_leeway_or_the_cause(service, claims, cause):
    token = jwt.encode({"sub": "tickets", "scope": "read"} | claims(int(time.time())), SECRET)
    found = service.get(f"{T}:acme", headers={"Authorization": f"Bearer {token}"})
    assert cause in found.json()["error"] if cause else found.is_success


@pytest.mark.filterwarnings("ignore:The HMAC key")
def test_a_short_secret_signs_no_token_and_accepts_none():
    with pytest.raises(InputError, match="32"):
        tokens.sign("short", "tickets", False, None)
    assert "32" in tokens.rights_of(
        jwt.encode({"sub": "a", "scope": "write"}, "short"), "short", None
    )


def test_probes_and_scrapes_need_no_host_name(service):
    headers = bearer() | {"Host": "192.0.2.7:8000"}
    found = [
        service.get(path, headers=headers).status_code
        for path in ("/health", "/ready", "/metrics", T)
    ]
    assert found == [200, 200, 200, 403]
