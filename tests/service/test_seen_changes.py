"""What a page needs to curate a store that others are changing, over a network that drops."""

import numpy as np
import pytest
from helpers import embeddings, on_sqlite
from service import C, serving

from wfr_graph import FamilyStore, InputError, StoreError
from wfr_graph.service.workers.calibration import Interview
from wfr_graph.store.levels import calibrate

POINTS, CLASSES = embeddings(200, centres=4)
ROWS = [{"text": "some words " * 40 + f"Größe{n % 2}", "tel": f"+49 {n % 50}"} for n in range(200)]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("curating")
    with FamilyStore(folder / "a.db", cache_dir=folder) as store:
        store.fit(POINTS, metadata=ROWS, n_families=4, outliers="noise")
        strays = np.random.default_rng(1).normal(size=(3, 48))
        assert store.insert(strays, metadata=ROWS[:3]).labels.tolist() == [-1] * 3
    with serving(folder / "a.db", "--no-refresh", WFR_CACHE_DIR=str(folder)) as running:
        yield running


def test_a_slice_counts_its_outliers_and_reads_whole_texts(service):
    whole, found = service.json("/families"), service.json("/families?containing=GRÖSSE0&count=1")
    assert [(each["records"], each["outliers"]) for each in (whole, found)] == [(203, 3), (102, 2)]
    assert service.json("/families", params=found["next"])["records"] == 102
    strays = service.json("/families/-1/members?containing=größe1")["members"]
    assert [member["id"] for member in strays] == [201]
    assert service.json("/map/slice?containing=19", {"ids": [19, 20]})["within"] == [True, False]
    assert service.json("/delete?containing=a", {"ids": [1]}, 422)["field"] == "containing"
    assert service.json("/values?field=tel&containing=%2B49 1&count=1") == {
        "values": [{"value": "+49 1", "count": 5}],
        "total": 11,
    }
    guarded, exact = (service.get(f"{C}/export?exact={how}") for how in ("false", "true"))
    assert [(r.headers["Guarded-Cells"], r.text.count("'+49")) for r in (guarded, exact)] == [
        ("203", 203),
        ("0", 0),
    ]


def test_every_change_takes_the_revision_that_was_seen(service):
    a, b = (service.json(f"/families/{family}/members")["members"][0]["id"] for family in (1, 2))
    seen = service.json("")["revision"]
    made = service.json(f"/merge?seen={seen}", {"families": [0, 1]})
    for method, path, body in (
        ("POST", "/merge", {"families": [1, 2]}),
        ("POST", "/split", {"family": 0}),
        ("POST", "/split", {"family": 0, "dry_run": True}),
        ("POST", "/move", {"ids": [a], "family": 2}),
        ("POST", "/keep-apart", {"ids": [a, b]}),
        ("POST", "/teach", {"labels": {a: "x"}}),
        ("POST", "/decide", {"ids": [a, b], "kind": "merge", "yes": True}),
        ("PUT", "/families/0/name", {"name": "x"}),
        ("PUT", "/level", {"n_families": 2}),
        ("DELETE", f"/corrections/{made['id']}", None),
    ):
        refused = service.json(f"{path}?seen={seen}", body, 409, method)
        assert (refused["field"], refused["error"][:21]) == ("seen", "Since you last looked")
    (listed,) = service.json("/corrections")["corrections"]
    assert (listed["families"], [len(r["text"]) for r in listed["records"]]) == ([0], [446] * 2)
    service.json(f"/corrections/{made['id']}?seen={made['revision']}", method="DELETE")


def test_a_level_says_which_names_it_ends_and_can_be_undone(service):
    for family in range(4):
        service.json(f"/families/{family}/name", {"name": f"n{family}"}, method="PUT")
    names = service.json("/names")["names"]
    planned = service.json("/level", {"n_families": 2, "dry_run": True}, method="PUT")
    assert (len(planned["ends"]), planned["revision"]) == (2, service.json("")["revision"])
    done = service.json(f"/level?seen={planned['revision']}", {"n_families": 2}, method="PUT")
    assert done == planned | {"revision": planned["revision"] + 1}
    ended = {str(each["family"]): each["name"] for each in done["ends"]}
    assert ended.items() == names.items() - service.json("/names")["names"].items()
    service.json("/level", {"undo": True, "tau": 0}, 422, "PUT")
    assert service.json(f"/level?seen={done['revision']}", {"undo": True}, method="PUT")["moved"]
    assert service.json("/names")["names"] == names


def test_an_answer_that_comes_twice_counts_once(service):
    revision = service.json("")["revision"]
    step = service.json("/calibration", {"questions": 3, "dry_run": True})
    for number in (1, 2, 3):
        verdict = {"key": step["key"], "number": step["number"], "same": True}
        step = service.json("/calibration/answer", verdict)
        assert (verdict["number"], service.json("/calibration/answer", verdict)) == (number, step)
    assert step.keys() == {"done", "tau", "families", "moved", "ends", "revision"}
    assert step["revision"] == revision == service.json("")["revision"]
    service.json("/calibration/answer", verdict | {"number": 4}, 422)


@on_sqlite
def test_a_calibrations_answers_outlast_an_error(store, monkeypatch):
    def away(*arguments, **named):
        raise StoreError("The database is away.")

    def same(first, second):
        return bool(CLASSES[first.id] == CLASSES[second.id])

    store.fit(POINTS)
    step = (interview := Interview(store, 5, dry_run=True)).next()
    with pytest.raises(InputError, match="No question got"):
        interview.answer(None, True, 1)
    for number in range(1, 6):
        verdict = same(step["first"], step["second"]), False, number
        with monkeypatch.context() as patch:
            patch.setattr(calibrate, "members_of" if number < 5 else "recluster", away)
            with pytest.raises(StoreError):
                interview.answer(*verdict)
        step = interview.answer(*verdict)
    assert step["tau"] == store.calibrate(same, 5, dry_run=True).tau
