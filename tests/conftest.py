import gc
import os
import shutil
import signal
from collections import defaultdict

import pytest
import servers
import sqlalchemy as sa
from hypothesis import HealthCheck, Phase, settings
from playwright.sync_api import sync_playwright

from wfr_graph import FamilyStore
from wfr_graph.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
    # Shrinking an example that needs a database would take minutes.
    phases=[Phase.explicit, Phase.generate],
)
settings.load_profile("seeded")

# A shell's background job starts with Ctrl-C ignored, and so would the programs that tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)

# With every library loaded, the default of 700 spends a twentieth of the time on the collector.
gc.set_threshold(50_000)


def pytest_collection_modifyitems(items):
    """SQLite gets every combination of a test's parameters, and PostgreSQL every value of each."""
    cases = [(item, getattr(item, "callspec", None)) for item in items]
    grids = defaultdict(list)
    for item, case in cases:
        if case and case.params.get("url") == "postgres":
            values = {(name, repr(value)) for name, value in case.params.items()}
            grids[item.function].append((item, values))
    on_both = {item.function for item, case in cases if case and case.params.get("url") == "sqlite"}
    spare = set()
    for grid in (grids[function] for function in on_both):
        unseen, left = set().union(*(values for _, values in grid)), dict(grid)
        while unseen:
            unseen -= left.pop(max(left, key=lambda item: len(left[item] & unseen)))
        spare |= left.keys()
    items[:] = [item for item in items if item not in spare]


@pytest.fixture(autouse=True)
def private_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("WFR_CACHE_DIR", str(tmp_path / "cache"))
    for name in ("DB", "SCHEMA", "TOKEN", "READ_TOKEN", "ENDPOINT", "ENDPOINT_KEY"):
        monkeypatch.delenv(f"WFR_{name}", raising=False)
    monkeypatch.delenv("WFR_ENDPOINT_PATIENCE", raising=False)


@pytest.fixture(scope="session")
def postgres():
    with servers.postgres() as server:
        yield server


@pytest.fixture(scope="session")
def pgvector(postgres):
    offered = "SELECT count(*) FROM pg_available_extensions WHERE name = 'vector'"
    with servers.plain_engine(postgres.url).connect() as connection:
        if not connection.exec_driver_sql(offered).scalar():
            pytest.skip("this PostgreSQL has no pgvector; WFR_POSTGRES_BIN can name another")
    return postgres


@pytest.fixture(scope="session")
def empty_file(tmp_path_factory):
    FamilyStore(path := tmp_path_factory.mktemp("empty") / "families.db").close()
    return path


@pytest.fixture(scope="session")
def empty_template(postgres):
    FamilyStore(made := postgres.new_database()).close()
    return f"TEMPLATE {sa.make_url(made).database}"


@pytest.fixture(params=["sqlite", "postgres"])
def url(request, tmp_path):
    """Opening `store` would create the tables anyway, and a copy of them is quicker."""
    copied, fixture = "store" in request.fixturenames, request.getfixturevalue
    if request.param == "sqlite":
        if copied:
            shutil.copy(fixture("empty_file"), tmp_path)
        yield f"sqlite:///{tmp_path / 'families.db'}"
        return
    server = fixture(request.param)
    yield (made := server.new_database(fixture("empty_template") if copied else ""))
    server.run(f"DROP DATABASE {sa.make_url(made).database} WITH (FORCE)")


@pytest.fixture
def store(url):
    with FamilyStore(url) as opened:
        yield opened


@pytest.fixture
def sql(url):
    """Runs one statement on a connection apart from the store's, as any other program would."""
    # Connecting to PostgreSQL takes longer than most statements.
    pool = sa.QueuePool if url.startswith("postgres") else sa.NullPool
    engine = servers.plain_engine(url, pool, pool_pre_ping=True)

    def run(statement, **parameters):
        with engine.begin() as connection:
            result = connection.execute(sa.text(statement), parameters)
            return [tuple(row) for row in result] if result.returns_rows else None

    yield run
    engine.dispose()


@pytest.fixture(params=["single", "weighted"])
def linkage(request):
    return request.param


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        returned = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert returned == status, printed.err
        return printed

    return run


@pytest.fixture(scope="module")
def browser():
    found = map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])
    path = os.environ.get("WFR_CHROMIUM") or next(filter(None, found), None)
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update"]
        yield playwright.chromium.launch(executable_path=path, args=flags)
