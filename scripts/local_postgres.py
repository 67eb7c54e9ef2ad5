"""A private PostgreSQL server on a Unix socket, for the tests and the benchmarks.

It uses the programs in the folder WFR_POSTGRES_BIN, or else those that `pg_config` points to.
"""

import os
import pwd
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def programs() -> Path:
    folder = os.environ.get("WFR_POSTGRES_BIN")
    if not folder and shutil.which("pg_config"):
        folder = subprocess.check_output(["pg_config", "--bindir"], text=True).strip()
    if not folder or not Path(folder, "initdb").exists():
        raise RuntimeError("install PostgreSQL, or set WFR_POSTGRES_BIN to the folder of initdb")
    return Path(folder)


def run(folder: Path, program: str, *arguments: str, **environment: str) -> str:
    """Runs one of PostgreSQL's programs in a server's folder, as the owner of that folder."""
    owner, as_root = folder.stat(), os.geteuid() == 0
    done = subprocess.run(
        [programs() / program, *arguments],
        cwd=folder,
        env=os.environ | environment,
        user=owner.st_uid if as_root else None,
        group=owner.st_gid if as_root else None,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(f"{program} failed: {done.stdout}{done.stderr}")
    return done.stdout


def start(folder: Path) -> None:
    run(folder, "pg_ctl", "-w", "-D", "data", "-l", "log", "-o", f"-h '' -k {folder}", "start")


def stop(folder: Path) -> None:
    """Stops the server at once, as a crash would."""
    run(folder, "pg_ctl", "-w", "-D", "data", "-m", "immediate", "stop")


@contextmanager
def _serving(*maker: str, **environment: str) -> Iterator[Path]:
    """Serves the data directory that the command `maker` writes."""
    with tempfile.TemporaryDirectory(prefix="wfr-pg-") as name:
        folder = Path(name)
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
            os.chown(folder, *pwd.getpwnam("nobody")[2:4])
        run(folder, *maker, "-D", "data", "-U", "postgres", "--no-sync", **environment)
        start(folder)
        try:
            yield folder
        finally:
            stop(folder)


def url(folder: Path) -> str:
    return f"postgresql://postgres@/postgres?host={folder}"


@contextmanager
def server() -> Iterator[Path]:
    """Yields the folder of a new server, which holds its socket."""
    with _serving("initdb", "--auth=trust", "--encoding=UTF8", "--no-locale") as folder:
        yield folder


@contextmanager
def standby(primary: Path, options: str) -> Iterator[Path]:
    """Yields the folder of a hot standby. `options` are the settings of the copying session."""
    backup = "pg_basebackup", "-h", str(primary), "--write-recovery-conf", "--checkpoint=fast"
    with _serving(*backup, PGOPTIONS=options) as folder:
        yield folder
