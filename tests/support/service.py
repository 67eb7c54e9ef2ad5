"""The real service, as a process of its own on loopback."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager

import httpx

C = "/v1/collections/default"


def eventually(look, seconds=60):
    """Returns what `look` returns, as soon as that is true."""
    deadline = time.monotonic() + seconds
    while not (found := look()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


class Service(httpx.Client):
    def __init__(self, database, *flags, **variables):
        self._log = tempfile.NamedTemporaryFile("r")  # noqa: SIM115
        command = [sys.executable, "-m", "wfr_graph", "serve", "--db", database, "--port", "0"]
        with open(self._log.name, "a") as log:  # noqa: PTH123
            self.process = subprocess.Popen(
                [*command, *map(str, flags)],
                stderr=log,
                env=os.environ | variables,
                start_new_session=True,
            )
        eventually(lambda: " at http" in self.log or self.process.poll() is not None)
        assert self.process.poll() is None, self.log
        self.address = re.search(r" at (http[^\s\"]+)", self.log)[1]
        super().__init__(base_url=self.address, timeout=120, trust_env=False)
        assert self.get("/health").status_code == 200

    @property
    def log(self):
        self._log.seek(0)
        return self._log.read()

    def json(self, path, body=None, status=200, method=None, **options):
        """Calls a route of the default collection."""
        method = method or ("GET" if body is None else "POST")
        response = self.request(method, C + path, json=body, **options)
        assert response.status_code == status, response.text
        return response.json()

    def stop(self):
        """Signals the whole group, as systemd does by default."""
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGTERM)
        return self.process.wait(60)


@contextmanager
def serving(database, *flags, **variables):
    service = Service(database, *flags, **variables)
    try:
        yield service
    finally:
        service.stop()
        service.close()
    assert "Traceback" not in service.log, service.log


def records(points, start=0, **metadata):
    return [{"id": start + n, "vector": v, **metadata} for n, v in enumerate(points.tolist())]
