"""Sharing an SQLite file with the application, and with other users of the machine."""

import _thread
import os
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
import sqlalchemy as sa
from helpers import embeddings

from wfr_graph import FamilyStore, InputError, StoreError, export, read_records, write_report
from wfr_graph.db.dialects.sqlite_sharing import read_without_locks

POINTS, _ = embeddings(130)
OLD, NEW = POINTS[:120], POINTS[120:]


@pytest.fixture
def path(tmp_path):
    (folder := tmp_path / "shared").mkdir()
    with FamilyStore(folder / "a.db") as store:
        store.fit(OLD)
    np.save(tmp_path / "new.npy", NEW)
    yield folder / "a.db"
    folder.chmod(0o755)


@pytest.fixture
def application(path):
    """The application's own connection, in the middle of a write."""
    with closing(sqlite3.connect(path, isolation_level=None, check_same_thread=False)) as own:
        own.execute("BEGIN IMMEDIATE")
        yield own


def count_from_another_process(path):
    code = f"""if True:
        import sqlite3
        connection = sqlite3.connect({str(path)!r})
        print(*connection.execute("SELECT count(*) FROM wfr_points").fetchone())
        connection.close()
    """
    return int(subprocess.check_output([sys.executable, "-c", code]))


@pytest.mark.parametrize("name", ["a.db", "a.db-wal", "a.db-shm", "link.csv"])
def test_naming_the_database_as_a_file_costs_no_commit(cli, path, name):
    (path.parent / "link.csv").symlink_to(path)
    named = path.with_name(name)
    with FamilyStore(path) as store:
        for use in (
            lambda: write_report(store, named),
            lambda: export(store, named, format="csv"),
            lambda: read_records(named),
            lambda: read_records(path.parents[1] / "new.npy", metadata=named),
        ):
            with pytest.raises(InputError, match="is a database"):
                use()
        assert "is a database" in cli("delete", "--ids-from", named, "--db", path, status=2).err
        assert count_from_another_process(path) == 120
        store.insert(NEW)
        assert count_from_another_process(path) == 130


def test_a_thread_gives_up_while_another_still_holds_the_store(path):
    writing, done = threading.Event(), threading.Event()
    with FamilyStore(path, timeout=0.05) as store, ThreadPoolExecutor() as pool:

        def hold():
            with store._handle.changing():
                writing.set()
                done.wait(60)

        pool.submit(hold)
        writing.wait(60)
        try:
            for write in (lambda: store.insert(NEW), lambda: store.name(0, "x"), store.recluster):
                with pytest.raises(StoreError, match="Another writer"):
                    write()
        finally:
            done.set()


def test_our_timeout_holds_on_an_engine_that_would_not_wait(path, application):
    engine = sa.create_engine(f"sqlite:///{path}", connect_args={"timeout": 0})
    with FamilyStore(engine, timeout=0) as store, pytest.raises(StoreError, match="timeout"):
        store.insert(NEW)
    threading.Timer(0.3, application.commit).start()
    with FamilyStore(engine) as store:
        assert len(store.insert(NEW)) == 10


def test_ctrl_c_ends_the_wait_for_the_application(path, application):
    with FamilyStore(path, timeout=60) as store:
        threading.Timer(0.3, _thread.interrupt_main).start()
        (relent := threading.Timer(30, application.commit)).start()
        with pytest.raises(KeyboardInterrupt):
            store.name(0, "refunds")
        relent.cancel()
        assert application.in_transaction
        application.commit()
        store.name(0, "refunds")


def test_the_applications_connection_comes_back_as_it_was(path):
    engine = sa.create_engine(f"sqlite:///{path}", poolclass=sa.StaticPool)
    raw = engine.raw_connection().driver_connection
    pragmas = {"busy_timeout": 1234, "secure_delete": "FAST", "analysis_limit": 7}
    for name, value in pragmas.items():
        raw.execute(f"PRAGMA {name} = {value}")
    raw.row_factory = sqlite3.Row
    with FamilyStore(engine) as store:
        assert store.recluster().n_families == 6
    assert [raw.execute(f"PRAGMA {name}").fetchone()[0] for name in pragmas] == [1234, 2, 7]
    assert (raw.row_factory, raw.in_transaction) == (sqlite3.Row, False)


def as_an_ordinary_user(path, *arguments):
    """Root gives up the powers with which it ignores permissions."""
    limited = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.geteuid() == 0 else []
    command = [*limited, sys.executable, "-m", "wfr_graph", *arguments, "--db", path]
    return subprocess.run(command, cwd=path.parents[1], capture_output=True, text=True)


def test_lock_files_that_another_user_made_can_be_taken(path):
    locks = path.with_name("a.db-wfr")
    for each in (*locks.iterdir(), locks):
        each.chmod(0o555)
        if os.geteuid() == 0:
            os.chown(each, 12345, 12345)
    done = as_an_ordinary_user(path, "insert", "new.npy")
    assert (done.returncode, len(done.stdout.splitlines())) == (0, 11), done.stderr


@pytest.mark.parametrize(("mode", "folder_mode"), [(0o600, 0o700), (0o660, 0o770)])
def test_our_folder_is_exactly_as_open_as_the_database(path, mode, folder_mode):
    path.chmod(mode)
    with FamilyStore(path) as store:
        store.insert(NEW)
    folder = path.with_name("a.db-wfr")
    assert [each.stat().st_mode & 0o777 for each in (folder, folder / "turn")] == [
        folder_mode,
        mode,
    ]


@pytest.mark.parametrize("locked", ["folder", "file"])
def test_a_read_only_place_answers_and_is_left_as_it_was(path, locked):
    (path.parent if locked == "folder" else path).chmod(0o555)
    before = sorted(path.parent.iterdir())
    done = as_an_ordinary_user(path, "predict", "new.npy")
    assert (done.returncode, len(done.stdout.splitlines())) == (0, 11), done.stderr
    assert sorted(path.parent.iterdir()) == before
    assert "writable" in as_an_ordinary_user(path, "insert", "new.npy").stderr


def test_a_read_without_locks_is_refused_if_the_file_changes_under_it(path):
    with (
        pytest.raises(StoreError, match="changed while"),
        read_without_locks(path),
        FamilyStore(path) as store,
    ):
        store.insert(NEW)


def test_a_name_that_starts_with_a_tilde_need_not_be_a_home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with FamilyStore("~draft.db") as store:
        store.fit(OLD)
    assert (tmp_path / "~draft.db").is_file()


def test_a_url_with_an_unreadable_option_is_refused_as_input(tmp_path):
    with pytest.raises(InputError, match="URL cannot be read"):
        FamilyStore(f"sqlite:///{tmp_path}/a.db?timeout=soon")
