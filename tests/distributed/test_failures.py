"""Workers and clients that die, and what the workers may be told."""

import logging
import os
import signal
import subprocess
import sys

import pytest
from helpers import clustered, dump, partition, sharded
from sqlalchemy import make_url

from wfr_graph import FamilyStore, watch
from wfr_graph.db import staging

POINTS, CLASSES = sharded()
TWINS = "SELECT relname FROM pg_class WHERE relname LIKE 'wfr_stage%' AND relkind = 'r'"
on_postgres = pytest.mark.parametrize("url", ["postgres"], indirect=True)


def killing(client, stages):
    """Kills a worker in each of these stages, and strikes it off the list."""

    def kill(stage, share):
        if stage in stages and share != 0:
            stages.remove(stage)
            client.wait_for_workers(2, timeout=60)
            busiest = max(held := client.has_what(), key=lambda worker: len(held[worker]))
            os.kill(client.run(os.getpid, workers=[busiest])[busiest], signal.SIGKILL)

    return watch(kill)


@on_postgres
@pytest.mark.usefixtures("as_if_large")
def test_a_worker_that_dies_in_any_phase_changes_nothing(client, store, sql, files):
    store.fit(files, scheduler=client)
    undisturbed = clustered(sql)
    store.drop()
    stages = [
        "Routing vectors",
        "Finding neighbours",
        "Drafting the hierarchy",
        "Refining the families",
    ]
    stages += ["Linking the families", "Storing vectors", "Storing the graph"]
    with killing(client, stages):
        store.fit(files, scheduler=client)
    assert (stages, sql(TWINS), store.check()) == ([], [], [])
    assert clustered(sql) == undisturbed

    expected, stages = store.recluster(lean=False, dry_run=True), ["Drafting the hierarchy"]
    with killing(client, stages):
        found = store.recluster(lean=False, scheduler=client)
    assert (stages, found.labels.tolist()) == ([], expected.labels.tolist())


@on_postgres
def test_a_killed_fit_leaves_the_old_collection_and_the_next_clears_up(
    client, store, sql, url, files
):
    store.fit(POINTS[:50])
    before = dump(sql)
    script = (
        "import os, sys, wfr_graph\n"
        "def die(stage, share):\n"
        "    if stage == 'Publishing' and share: os.kill(os.getpid(), 9)\n"
        "with wfr_graph.FamilyStore(sys.argv[1]) as store, wfr_graph.watch(die):\n"
        "    store.fit(sys.argv[3:], scheduler=sys.argv[2], replace=True)\n"
    )
    command = [sys.executable, "-c", script, url, client.scheduler.address, *files]
    assert subprocess.run(command, check=False).returncode == -signal.SIGKILL
    assert (dump(sql), len(sql(TWINS))) == (before, 6)
    store.fit(POINTS[:60], replace=True)
    assert sql(TWINS) == []


@on_postgres
def test_nobody_waits_or_sees_a_row_while_the_workers_write(client, store, sql, url, files):
    store.fit(POINTS[:200])
    seen = []

    def meanwhile(stage, share):
        if stage == "Storing records" and share == 1:
            with watch(lambda *_: None), FamilyStore(url, timeout=1) as other:
                other.move([0], None)
                other.purge()
                seen.append(sql("SELECT count(*), max(family) FROM wfr_points")[0])

    with watch(meanwhile):
        result = store.fit(files, scheduler=client, replace=True)
    assert seen == [(200, result.labels.min() - 1)]
    assert store.membership().labels.tolist() == result.labels.tolist()
    assert (partition(result.labels), store.check()) == (partition(CLASSES), [])


@on_postgres
def test_the_password_is_never_shown_and_workers_need_no_access(
    client, url, files, caplog, monkeypatch
):
    secret = make_url(url).set(password="hunter2")
    caplog.set_level(logging.DEBUG)
    with FamilyStore(secret) as store:
        store.fit(files, scheduler=client)
        assert "cannot write" not in caplog.text
        # The workers of another machine would not find this one's socket.
        astray, make = secret.update_query_dict({"port": "1"}), staging.Stage.__init__
        monkeypatch.setattr(
            staging.Stage, "__init__", lambda self, _, *rest: make(self, astray, *rest)
        )
        assert store.fit(files, scheduler=client, replace=True).n_families == 20
    shown = [client.get_worker_logs(), client.get_scheduler_logs(), client.get_events()]
    shown += [client.cluster.scheduler.transition_log, caplog.text]
    assert "The workers cannot write" in caplog.text
    assert "hunter2" not in repr(shown)
