"""The manual's indented examples speak of the reader's own files and servers. These stand in."""

import json
import re
import shlex
import sqlite3
import textwrap
from datetime import date, timedelta
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import typer
from endpoint import StandIn, vector_of
from people import people
from service import serving

from wfr_graph import FamilyStore
from wfr_graph.cli.app import app
from wfr_graph.cli.sample_tickets import sample_tickets

ROOT = Path(__file__).parents[1]
BODIES = [each["text"] for each in sample_tickets()[0][:90]]
VECTORS = [vector_of(body).tolist() for body in BODIES]
TICKETS = pd.DataFrame(
    {
        "id": [f"t{n}" for n in range(90)],
        "subject": [body[:30] for body in BODIES],
        "body": BODIES,
        "customer": ["acme", "globex"] * 45,
        "country": ["DE", "AT", "FR"] * 30,
        "rating": [1, 2, 3, 4, 5] * 18,
        "created_at": [str(date.today() - timedelta(n)) for n in range(90)],
    }
)
ONLY_PARSED = {"serve", "--watch", "--scheduler"}
"""These run until they are stopped, or need workers. Other tests start them."""


def snippets(pattern):
    found = []
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))):
        prose = re.sub(r"```.*?```", "", path.read_text(encoding="utf-8"), flags=re.S)
        for block in re.findall(r"\n\n((?: {4}.*\n(?:\n(?= {4}))?)+)", prose):
            # LangChain's recipe has a test of its own, in which the library writes the table.
            if re.search(pattern, block) and not re.search("COMMAND|langchain", block):
                code = textwrap.dedent(block).replace("\\\n", "")
                found.append(pytest.param(code, id=f"{path.stem}-{len(found)}"))
    return found


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    old, new = TICKETS[:80], TICKETS[80:]
    for name, frame in {"tickets": old, "history": old, "today": new}.items():
        frame.to_csv(f"{name}.csv", index=False)
    new.rename(columns={"created_at": "Created"}).to_csv("week2.csv", index=False)
    new.drop(columns="id").to_csv("notes.csv", index=False)
    old.rename(columns={"body": "Description"}).to_excel("export.xlsx", index=False)
    old.rename(columns={"body": "title", "customer": "brand"}).to_csv("offers.csv", index=False)
    people()[0].assign(source=["ours", "theirs"] * 120).to_csv("customers.csv", index=False)
    Path("both.csv").hardlink_to("customers.csv")
    Path("categories.txt").write_text("Deliveries\nPasswords")
    embedded = pd.DataFrame({"id": old["id"], "embedding": VECTORS[:80]})
    for name in ("faces", "new-vectors"):
        embedded.to_parquet(f"{name}.parquet")
    lines = {
        "points": ({"vector": {"dense": v, "other": v[:9]}} for v in VECTORS),
        "batch-output": ({"response": {"body": {"data": [{"embedding": v}]}}} for v in VECTORS),
    }
    for name, rows in lines.items():
        Path(f"{name}.jsonl").write_text("\n".join(map(json.dumps, rows)))
    with sqlite3.connect("shop.db") as connection:
        embedded.assign(embedding=list(map(str, VECTORS[:80]))).to_sql("tickets", connection)
    new.to_json("today.jsonl", orient="records", lines=True)
    with Path("today.jsonl").open() as stdin:
        monkeypatch.setattr("sys.stdin", stdin)
        yield


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize("code", snippets(r"(?m)(^ +|\| )wfr-graph "))
def test_commands(code, cli, monkeypatch):
    monkeypatch.setenv("WFR_DB", "tickets.db")
    monkeypatch.setenv("WFR_TOKEN", "s" * 40)
    server = StandIn()
    for theirs, ours in {
        "postgresql:///shop": "shop.db",
        "https://api.openai.com/v1": server.url,
        "sentence-transformers/all-mpnet-base-v2": "spelling",
        "intfloat/e5-small-v2": "Xenova/all-MiniLM-L6-v2",
        "http://localhost:11434/v1": server.url,
        "…": "key",
    }.items():
        code = code.replace(theirs, ours)
    steps = [shlex.split(step, comments=True) for step in re.split(r"\n|&&|\|", code)]
    for setting in (each for step in steps if step[:1] == ["export"] for each in step[1:]):
        monkeypatch.setenv(*setting.split("="))
    commands = [step[1:] for step in steps if step[:1] == ["wfr-graph"]]
    if commands[0][0] not in ("fit", "sync", "serve"):
        tenants = "--collection tickets --tenant-field customer --db shop.db" * ("tickets:" in code)
        start = "fit tickets.csv --text subject,body --time-field created_at"
        cli(*start.split(), *tenants.split())
    for name, *arguments in commands:
        if ONLY_PARSED & {name, *arguments}:
            typer.main.get_command(app).commands[name].make_context(name, arguments)
        else:
            assert any(cli(name, *arguments))
    server.stop()


@pytest.mark.parametrize("code", snippets(r"\bstore\.\w+\("))
def test_python(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with FamilyStore("given.db") as store:
        store.fit(np.array(VECTORS), TICKETS["id"], TICKETS[["body"]], n_families=9)
        store.name(int(store.record("t17").member.family == 0), "Refunds")
        before = store.info().revision
        names = {
            "store": store,
            "FamilyStore": FamilyStore,
            "frame": TICKETS.rename(columns={"id": "ticket"}),
            "my_model": SimpleNamespace(encode=lambda texts: list(map(vector_of, texts))),
            "input": lambda question: "yn"[len(question) % 2],
        }
        exec(code, names)
        if "FamilyStore(" in code:
            assert len(FamilyStore("tickets.db")) == 90
        else:
            assert store.info().revision > before


@pytest.mark.usefixtures("files")
@pytest.mark.parametrize("code", snippets(r"\A {4}SELECT "))
def test_sql(code, cli):
    start = ("fit", "tickets.csv", "--text", "body", "--model", "spelling", "--db", "own.db")
    cli(*start)
    cli(*start, "--collection", "tickets", "--tenant-field", "customer")
    with sqlite3.connect("own.db") as connection:
        TICKETS.to_sql("tickets", connection)
        assert len(connection.execute(code).fetchall()) in (20, 80)


@pytest.mark.parametrize("code", snippets("curl "))
def test_a_request(code, tmp_path):
    path, body = re.search(r":8000(/\S+).* -d '(.*?)'", code, re.S).groups()
    shown = json.loads(code.strip().rpartition("\n")[2])
    with serving(tmp_path / "a.db", "--model", "spelling") as service:
        answer = service.post(path, json=json.loads(body)).json()
    assert answer["answers"][0].keys() == shown["answers"][0].keys()
