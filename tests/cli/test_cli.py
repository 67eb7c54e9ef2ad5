import csv
import io
import json
import os
import pty
import re
import subprocess
import sys

import numpy as np
import pytest
from helpers import edge_components, embeddings, partition

from wfr_graph import FamilyStore

COMMAND = [sys.executable, "-m", "wfr_graph"]


@pytest.fixture
def files(tmp_path):
    points, _ = embeddings()
    np.save(tmp_path / "old.npy", points[:200])
    np.save(tmp_path / "new.npy", points[200:])
    (tmp_path / "old.csv").write_text("id,text\n" + "".join(f"t{n},say {n}\n" for n in range(200)))


def table(text):
    header, *rows = csv.reader(text.splitlines())
    assert header[:2] == ["id", "family"]
    return {row[0]: int(row[1]) for row in rows}


def test_the_main_job(cli, files, url, sql):
    said = cli("fit", "old.npy", "--metadata", "old.csv", "--db", url)
    assert said.out == ""
    assert "200 records form 6 families" in said.err
    assert "τ" not in said.err
    assert "200 records form 6 families and 0 outliers" in said.err
    assert len(sql(said.err.partition("Try this in SQL:")[2])) == 10

    cut = table(cli("membership", "--db", url, "--tau", 0.9).out)
    assert partition(cut.values(), cut)[0] == edge_components(sql, 0.9)

    foretold = table(cli("predict", "new.npy", "--db", url).out)
    printed = subprocess.check_output([*COMMAND, "insert", "new.npy", "--db", url], text=True)
    assert table(printed).items() <= dict(sql("SELECT id, family FROM wfr_membership")).items()
    assert len(table(printed)) == len(foretold) == 40
    assert json.loads(cli("info", "--db", url, "--json").out)["n_records"] == 240
    assert "due: 40 records" in cli("info", "--db", url).out


def test_the_upkeep_commands(cli, files, monkeypatch, tmp_path):
    monkeypatch.setenv("WFR_DB", "store.db")
    assert "Created schema" in cli("migrate").err
    cli("fit", "old.npy", "--metadata", "old.csv")
    (tmp_path / "gone.txt").write_text("t1\r\nt2\r\n")
    assert "Deleted 3 records" in cli("delete", "t0", "--ids-from", "gone.txt").err
    assert "9 families" in cli("recluster", "--n-families", 9, "--dry-run").err
    assert "No level gives 999" in cli("recluster", "--n-families", 999, "--dry-run").err
    assert json.loads(cli("levels", "--json").out)[0]["n_families"] == 6
    assert len(cli("levels", "--sweep").out.splitlines()) == 102
    assert json.loads(cli("membership", "--format", "jsonl").out.splitlines()[0])["id"] == "t3"
    assert "Billing" in cli("name", 0, "Billing").err
    assert "No problems" in cli("check").out
    assert "--yes" in cli("drop", status=2).err
    cli("drop", "--yes")
    assert "no collection" in cli("membership", status=2).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "missing.npy"], "There is no file missing.npy"),
        (["fit", "."], "Cannot read"),
        (["fit", "old.npy", "--tau", "high"], "tau must be"),
        (["fit", "old.npy", "--taw", "1"], "--tau"),
        (["fit", "new.npy", "--metadata", "old.csv"], "40 vectors but old.csv has 200 rows"),
        (["fit", "old.csv"], "--text"),
        (["insert", "new.npy"], "There is no database"),
        (["membership"], "There is no database"),
        (["info", "postgresql://me:hunter2@/db"], "me:***@"),
        (["show", "-1"], "after --"),
    ],
)
def test_a_mistake_gets_two_lines_and_creates_nothing(cli, files, tmp_path, arguments, message):
    said = cli(*arguments, "--db", "store.db", status=2).err
    assert message in said
    assert len(said.splitlines()) <= 2
    assert not list(tmp_path.glob("store.db*"))


def test_the_demo_can_run_twice_but_spares_other_data(cli, files):
    told = cli("demo").out
    assert told == cli("demo").out
    assert "[checkout page" in told.partition("is born")[0]
    assert "Billing" in told.partition("in SQL")[2]
    assert "merged families" in told.partition("wfr_corrections")[2]
    assert json.loads(cli("info", "--db", "wfr-demo.db", "--json").out)["n_records"] == 1320
    cli("fit", "old.npy", "--db", "mine.db")
    assert "records of yours" in cli("demo", "--db", "mine.db", status=2).err


def imported_by(*arguments):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments],
        capture_output=True,
        check=True,
    )
    return {line.split("|")[-1].strip() for line in run.stderr.decode().splitlines()}


def test_help_and_look_ups_import_nothing_heavy(cli, files):
    assert imported_by("--help") & {
        "faiss",
        "igraph",
        "scipy",
        "sklearn",
        "sqlalchemy",
        "typer",
    } == {"typer"}
    cli("fit", "old.npy", "--db", "store.db")
    modules = imported_by("membership", "--tau", "0.8", "--db", "store.db")
    assert modules & {"faiss", "igraph", "scipy", "sklearn", "alembic"} == {"igraph"}


def test_progress_shows_on_a_terminal(files, tmp_path):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    arguments = [*COMMAND, "fit", "old.npy", "--db", "store.db"]
    with subprocess.Popen(arguments, stderr=theirs, cwd=tmp_path, env=environment):
        os.close(theirs)
        shown = b""
        while b"LIMIT 10" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert b"Finding neighbours" in shown


def test_the_help_starts_with_what_most_people_need_and_shows_no_types(cli):
    shown = cli("fit", "--help").out
    places = [
        shown.index(flag) for flag in ("--text", "--grain", "--delimiter", "--linkage", "--coef0")
    ]
    assert places == sorted(places)
    everything = cli("--help").out + shown + cli("teach", "--help").out + cli("serve", "--help").out
    assert not re.search(r"<(bool|str|int|float|list)|--label|│ (list|families) ", everything)


@pytest.mark.parametrize("field", ["Source", "2024"])
def test_a_setting_that_names_a_field_stays_as_typed(cli, files, tmp_path, field):
    (tmp_path / "old.csv").write_text(f"id,{field}\n" + "".join(f"t{n},s{n}\n" for n in range(200)))
    cli("fit", "old.npy", "--metadata", "old.csv", "--header", "--distinct", field, "--db", "a.db")
    assert json.loads(cli("info", "--json", "--db", "a.db").out)["settings"]["distinct"] == field


def test_breaking_off_at_a_question_is_no_crash(cli, files, monkeypatch):
    monkeypatch.setenv("WFR_DB", "a.db")
    cli("fit", "old.npy", "--n-families", 9)
    for family in range(9):
        cli("name", family, f"Name {family}")
    monkeypatch.setattr(sys, "stdin", io.StringIO())
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    assert "Go on?" in cli("recluster", "--n-families", 6, status=130).err
    assert json.loads(cli("info", "--json").out)["n_families"] == 9


@pytest.mark.parametrize("arguments", [["info"], ["export"], ["levels", "--sweep", "--json"]])
def test_a_closed_pipe_is_no_error(cli, files, arguments):
    cli("fit", "old.npy", "--db", "a.db")
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [*COMMAND, *arguments, "--db", "a.db"], stdout=writer, stderr=subprocess.PIPE, check=False
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_record_number_with_zeros_is_taken_for_no_family(cli):
    with FamilyStore("a.db") as store:
        store.fit(embeddings()[0], [f"{n:03}" for n in range(240)])
    assert "'001'" in cli("move", "007", "--to", "001", "--db", "a.db", status=2).err
