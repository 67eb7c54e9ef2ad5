"""The examples run as printed, and nothing public goes undocumented."""

import os
import re
import sqlite3
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import typer
from helpers import as_text, embeddings, families_of, partition
from hypothesis import given, settings
from hypothesis import strategies as st
from servers import plain_engine
from service import serving

import wfr_graph
from wfr_graph.cli.app import app
from wfr_graph.values.settings import Settings

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def examples(name):
    return re.findall(r"```(python|sh|sql)\n(.*?)```", page(name), re.S)


def run_examples(name, folder, database):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "WFR_DB": database}
    for language, code in examples(name):
        if language == "sql":
            assert sqlite3.connect(folder / database).execute(code).fetchall(), code
        else:
            command = [sys.executable, "-c"] if language == "python" else ["bash", "-ec"]
            subprocess.run([*command, code], cwd=folder, env=environment, check=True)


def test_the_tutorial_runs(tmp_path):
    run_examples("docs/tutorial.md", tmp_path, "tickets.db")
    assert (tmp_path / "tickets.html").exists()


def test_the_readme_runs(tmp_path):
    run_examples("README.md", tmp_path, "tickets.db")
    with wfr_graph.FamilyStore(tmp_path / "study.db") as store:
        assert len(store) == 1200


def test_the_cookbook_gives_what_python_does(store, sql):
    points, classes = embeddings()
    known = np.flatnonzero(classes != classes[0])
    store.fit(points[known], known, [{"text": "hello"}] * 200)
    store.insert(points[:1], [0])
    sql("CREATE TABLE tickets (id INTEGER PRIMARY KEY, title TEXT)")
    sql("INSERT INTO tickets SELECT CAST(id AS INTEGER), 'title' FROM wfr_membership")
    (
        one,
        members,
        typical,
        sizes,
        daily,
        joined,
        reverse,
        outliers,
        neighbors,
        changes,
        moves,
        kept,
        _,
    ) = (sql(query) for _, query in examples("docs/sql.md"))
    result, record = store.membership(), store.record(7)
    assert one == [(record.member.family, record.member.score)]
    assert set(members) == {(str(m.id), "hello") for m in store.members(family=0)}
    assert store.record(typical[0][0]).member.typicality == store.family(0).typical[0].typicality
    assert {family: size for family, size, _ in sizes} == result.sizes
    assert {id_: family for id_, _, family in joined} == dict(
        zip(result.ids, result.labels, strict=True)
    )
    assert sum(records for _, family, records in daily if family == 0) == len(members)
    assert len(reverse) == len(members)
    assert [id_ for id_, _ in outliers] == ["0"]
    assert neighbors == [(str(link.member.id), link.member.family) for link in record.neighbors]
    assert changes == [(2, "insert", None, None, None)]
    assert (moves, kept) == ([(2, "0", -1)], [(0,)])


@given(seed=st.integers(0, 999), count=st.integers(4, 60), tau=st.floats(0, 1))
@settings(max_examples=15)
def test_the_sql_cut_equals_families(store, sql, linkage, seed, count, tau):
    points = np.random.default_rng(seed).normal(size=(count, 2)).round(1)
    store.fit(points[2:], linkage=linkage, outliers="none", n_neighbors=3, replace=True)
    store.insert(points[:2])
    store.delete([1])
    store.recluster()
    for level in (tau, *(score for (score,) in sql("SELECT score FROM wfr_edges LIMIT 2"))):
        ids, labels = zip(
            *sql(examples("docs/sql.md")[-1][1].replace("0.8", repr(level))), strict=True
        )
        assert partition(labels, ids)[0] == as_text(families_of(store.families(level))[0])


def test_every_command_flag_setting_and_name_is_documented():
    manual = "".join(page(f"docs/{name}.md") for name in ("commands", "inputs", "text"))
    settings_ = [setting.name for setting in fields(Settings)]
    commands = typer.main.get_command(app).commands
    options = [(name, option) for name in commands for option in commands[name].params]
    for command, flag in ((c, f) for c, o in options for f in (*o.opts, *o.secondary_opts)):
        assert re.search(rf"^\| `{command}[ `]", page("docs/commands.md"), re.M), command
        if flag.startswith("--") and flag[2:].replace("-", "_") not in settings_:
            assert re.search(rf"`{flag}[ `]", manual), flag
    for setting in fields(Settings):
        for word in (setting.name, *setting.metadata["allowed"].words):
            assert f"`{word}`" in page("docs/settings.md")
    methods = [name for name in dir(wfr_graph.FamilyStore) if not name.startswith("_")]
    for name in (*wfr_graph.__all__, *methods):
        assert f"`{name}`" in page("docs/python.md")


@pytest.mark.parametrize(
    "path", sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]), ids=lambda p: p.name
)
def test_links_lead_somewhere(path):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page(path)):
        target = path.parent / (name or path.name)
        assert target.exists(), name
        if anchor:
            titles = re.findall(r"^#+ (.*)", page(target).lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles]


def test_the_example_in_python_runs(tmp_path):
    run_examples("docs/python.md", tmp_path, "digits.db")
    with wfr_graph.FamilyStore(tmp_path / "digits.db") as store:
        assert (len(store), store.info().n_families) == (1797, 10)


def test_the_example_of_tenants_runs(tmp_path):
    run_examples("docs/tenants.md", tmp_path, "shop.db")
    assert list(wfr_graph.Tenants(tmp_path / "shop.db", "tickets")) == ["acme", "globex"]


def test_the_policy_shows_each_role_its_own_tenant(postgres):
    url, points = postgres.new_database(), embeddings()[0]
    metadata = [{"customer": key, "text": f"of {key}"} for key in ("acme", "globex")] * 120
    (policy,) = re.findall(r"```postgresql\n(.*?)```", page("docs/tenants.md"), re.S)
    with wfr_graph.Tenants(url, "tickets", field="customer") as tenants:
        tenants.insert(points[:200], None, metadata[:200])
        with plain_engine(url).begin() as connection:
            connection.exec_driver_sql("CREATE ROLE readers; CREATE ROLE acme IN ROLE readers")
            connection.exec_driver_sql(policy)
        tenants.insert(points[200:], None, metadata[200:])
    with plain_engine(url).begin() as connection:
        run = connection.exec_driver_sql
        run("SET LOCAL ROLE acme")
        for view, count in (("wfr_membership", "count(*)"), ("wfr_families", "sum(size)")):
            found = run(f"SELECT collection, {count} FROM {view} GROUP BY 1").all()
            assert found == [("tickets:acme", 120)]
        assert all(row.theme is not None for row in run("SELECT * FROM wfr_families"))
        with pytest.raises(Exception, match="permission denied"):
            run("SELECT * FROM wfr_tenants")


def test_the_guide_for_production_works_as_written(pgvector):
    guide = page("docs/guides.md").partition("## A pgvector table in production")[2]
    flags_ = re.search(r"wfr-graph serve (.*?)\n\n", guide, re.S)[1].replace("\\", "").split()
    url, (points, classes) = pgvector.new_database(), embeddings()
    with plain_engine(url).begin() as connection:
        connection.exec_driver_sql(
            "CREATE EXTENSION vector; CREATE TABLE public.tickets (id integer, customer text, "
            "body text, embedding vector(48), updated_at timestamptz DEFAULT now())"
        )
        rows = [
            (n, f"c{n % 5}", f"topic{classes[n]} thing", str(v))
            for n, v in enumerate(points.tolist())
        ]
        connection.exec_driver_sql("INSERT INTO public.tickets VALUES (%s, %s, %s, %s)", rows)
        connection.exec_driver_sql("CREATE ROLE wfr LOGIN; CREATE ROLE app")
        connection.exec_driver_sql("ALTER TABLE tickets OWNER TO app")
        connection.exec_driver_sql(re.search(r"CREATE SCHEMA.*?\n\n", guide, re.S)[0])
    with (
        serving(url.replace("postgres@", "wfr@"), *flags_, WFR_SCHEMA="wfr") as service,
        plain_engine(url).begin() as connection,
    ):
        connection.exec_driver_sql(re.search(r"GRANT USAGE.*?\n\n", guide, re.S)[0])
        connection.exec_driver_sql("SET LOCAL ROLE app")
        found = connection.exec_driver_sql(re.search(r"SELECT t.id.*?;", guide, re.S)[0]).all()
        assert sorted(row[0] for row in found) == list(range(240))
        assert all("topic" in label for *_, label in found)
        metrics = service.get("/metrics").text
        assert all(
            name in metrics for name in re.findall(r"wfr_[a-z_]+_\w+", page("docs/service.md"))
        )
