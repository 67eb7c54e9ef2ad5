"""A mean agrees with the one that a person would work out from the file."""

import numpy as np
import pytest
from helpers import blobs

from wfr_graph import FamilyStore

POINTS = blobs(60)[0]
LONG = np.random.default_rng(0).integers(10_000, 99_999, 60).tolist()
FIELDS = {
    "thousands": (["100", "2,500"], 1300, 60),
    "english": (["1,234.50", "0.50"], 617.5, 60),
    "german": (["1.234,50", "2.000", "0,5"], 3235 / 3, 60),
    "german whole": (["2.500", "300"], 1400, 60),
    "fractions": (["1.125", "2.375", "1"], 1.5, 60),
    "commas": (["1,125", "0,875"], 1, 60),
    "spaces": (["1\u202f000,5", "1 999,5"], 1500, 60),
    "signs": (["€ 12", "-€2", "(€ 4.00)", "+6 €"], 3, 60),
    "shares": (["12 %", "13,5%"], 12.75, 60),
    "currencies": (["€ 10", "€ 20", "$ 900"], 15, 40),
    "gaps": (["10", "20", "n/a", "", None], 15, 24),
    "typed": ([1.125, "2,5"], 1.8125, 60),
    "round": (["45000", "52000"], 48_500, 60),
    "salary": (LONG, np.mean(LONG), 60),
    "mostly words": (["1", "high", "low"], None, 0),
    "zeros": (["0107", "8033", "1010"], None, 0),
    "phones": (["+4930123456", "+15551234567"], None, 0),
    "more phones": (["5551234567", "555123456"], None, 0),
    "towns": (LONG, None, 0),
    "counter": (list(range(60)), None, 0),
    "PLZ": (["1010", "8020"], None, 0),
    "customerId": ([7, 12], None, 0),
}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    rows = [
        {name: cells[n % len(cells)] for name, (cells, *_) in FIELDS.items()} for n in range(60)
    ]
    with FamilyStore(tmp_path_factory.mktemp("amounts") / "a.db") as store:
        store.fit(POINTS, metadata=rows, n_families=1)
        yield store


@pytest.mark.parametrize("field", FIELDS)
def test_amounts_are_averaged_and_codes_only_counted(fitted, field):
    (found,), (_, value, count) = fitted.breakdown(field), FIELDS[field]
    assert (found.mean and (found.mean.value, found.mean.count)) == (
        value and (pytest.approx(value), count)
    )
    assert sum(cell.count for cell in found.cells) == 60


def test_a_slice_reads_an_amount_as_the_whole_column_does(fitted):
    (found,) = fitted.breakdown("german", where={"counter": 1})
    assert (found.mean.value, found.mean.count) == (2000, 1)


def test_the_command_says_how_many_a_mean_covers(fitted, cli):
    assert "15.00 of 24" in cli("breakdown", "gaps", "--db", fitted.location).out
    assert " of " not in cli("breakdown", "thousands", "--db", fitted.location).out
