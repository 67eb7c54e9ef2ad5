"""Workers and clients that die, and what the workers may be told."""

import logging
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import clustered, dump, on_postgres, partition, sharded
from sqlalchemy import make_url

from wfr_graph import ClusterError, FamilyStore, watch
from wfr_graph.db import staging
from wfr_graph.distributed import connect, local
from wfr_graph.distributed.workers import Workers

POINTS, CLASSES = sharded()
TWINS = "SELECT relname FROM pg_class WHERE relname LIKE 'wfr_stage%' AND relkind = 'r'"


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


@on_postgres
def test_a_fit_needs_few_connections_and_may_lose_the_idle_one(client, url, sql, files, caplog):
    name = f"few_{make_url(url).database}"
    sql(f"CREATE ROLE {name} LOGIN; GRANT ALL ON SCHEMA public TO {name}")
    theirs = f"FROM pg_stat_activity WHERE usename = '{name}'"

    def meddle(stage, share):
        if stage == "Storing vectors" and share == 0:
            sql(f"SELECT pg_terminate_backend(pid) {theirs}")
            sql(f"ALTER ROLE {name} CONNECTION LIMIT 1")
        if stage == "Storing records" and share == 1:
            sql(f"ALTER ROLE {name} CONNECTION LIMIT -1")

    with FamilyStore(make_url(url).set(username=name)) as store, watch(meddle):
        assert store.fit(files, scheduler=client).n_families == 20
        assert (store.check(), sql(TWINS)) == ([], [])
    assert "cannot write" not in caplog.text


def test_blocks_go_through_the_scheduler_if_a_worker_cannot_be_reached(client, monkeypatch):
    scatter, rows = client.scatter, np.arange(40)

    def walled(data, direct, **options):
        if direct:
            raise OSError("Timed out trying to connect")
        return scatter(data, direct=direct, **options)

    monkeypatch.setattr(client, "scatter", walled)
    table = Workers(client, 100, np.inf, None).scattered(np.arange(0, 41, 2), rows.__getitem__)
    assert list(table.at_most(8).each(sum)) == rows.reshape(20, 2).sum(axis=1).tolist()


def test_local_workers_that_stay_paused_end_the_work_and_leave_no_variable_set(monkeypatch):
    monkeypatch.setattr(local, "PAUSED_SECONDS", 1)
    monkeypatch.delenv("MKL_NUM_THREADS", raising=False)

    def pause(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = 1e-6

    def work():
        with connect.connected("local", "1GB") as workers:
            workers.client.run(pause)
            while True:
                workers.client.submit(time.sleep, 0, pure=False).result()

    with pytest.raises(ClusterError, match="DASK_TEMPORARY_DIRECTORY"):
        work()
    assert "MKL_NUM_THREADS" not in os.environ
