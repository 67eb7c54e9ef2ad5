"""The tests of the page share one service, and each has a collection of its own there."""

import itertools
from contextlib import ExitStack

import pytest
from browsing import page_of
from service import serving

from wfr_graph import FamilyStore

NUMBERS = itertools.count()


@pytest.fixture(scope="package")
def service(tmp_path_factory):
    FamilyStore(path := tmp_path_factory.mktemp("served") / "a.db").close()
    with serving(path, WFR_CACHE_DIR=str(path.parent)) as started:
        started.path = path
        yield started


@pytest.fixture
def served(service):
    """The test's collection, opened beside the service as another program would."""
    with FamilyStore(service.path, f"test {next(NUMBERS)}") as opened:
        yield opened


@pytest.fixture
def visit(browser, service, served):
    with ExitStack() as pages:
        path = f"/?collection={served.collection}"
        yield lambda view="", **options: pages.enter_context(
            page_of(browser, service.address, path + view, **options)
        )
