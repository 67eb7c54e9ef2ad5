"""Several columns are evidence, each by itself."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from helpers import as_text, dump, edge_components, families_of, on_sqlite, partition
from hypothesis import given
from hypothesis import strategies as st
from people import COLUMNS, people
from sklearn.metrics import adjusted_rand_score

from wfr_graph import FamilyStore, Member, Tenants
from wfr_graph.store.lookup.merged import merged
from wfr_graph.values.cells import SPELT, canonical, carried, carrying, plain

FRAME, PERSON = people()


def fit(store, frame, **settings):
    return store.fit(frame, text=list(frame), model="spelling", **settings)


@on_sqlite
@pytest.mark.parametrize(
    "shape",
    [
        {},
        {"twice": 0},
        {"twice": 200},
        {"household": 4},
        {"household": 4, "twice": 0},
        {"count": 6, "twice": 2},
    ],
    ids=str,
)
def test_each_person_is_one_family(store, shape):
    frame, person = people(**shape)
    assert families_of(fit(store, frame)) == partition(person)


@on_sqlite
@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("left_out", [[], ["born"]], ids=str)
def test_relatives_are_not_duplicates(store, split, left_out):
    frame, person = people(household=2)
    if split:
        frame[["name", "surname"]] = frame.name.str.split(expand=True)
    assert adjusted_rand_score(person, fit(store, frame.drop(columns=left_out)).labels) > 0.9


@on_sqlite
def test_a_few_who_have_moved_are_found_however_many_towns_there_are(store):
    frame = FRAME.assign(town=people(seed=1)[0].name.str[:6].where(FRAME.index < 200))
    moved = frame[100:105].assign(street=frame.street[:5].values, town=frame.town[:5].values)
    found = fit(store, pd.concat([frame, moved], ignore_index=True))
    assert families_of(found) == partition([*PERSON, *range(100, 105)])


@on_sqlite
@pytest.mark.parametrize("new", [["street"], ["street", "town"]], ids=str)
def test_many_who_have_moved_with_one_day_of_birth_are_no_branches(store, new):
    elsewhere = people(seed=1)[0][:40]
    moved = FRAME[100:140].assign(**{column: elsewhere[column].values for column in new})
    found = fit(store, pd.concat([FRAME, moved], ignore_index=True))
    assert families_of(found) == partition([*PERSON, *range(100, 140)])


@on_sqlite
@pytest.mark.parametrize("household", [1, 2])
def test_many_nicknames_with_one_day_of_birth_are_no_relatives(store, household):
    frame, person = people(household=household)
    again = frame[100:160:2].assign(name="Bob " + frame.name[100:160:2].str.split().str[1])
    found = fit(store, pd.concat([frame, again], ignore_index=True))
    assert families_of(found) == partition([*person, *range(100, 160, 2)])


@on_sqlite
def test_many_abbreviations_are_no_relatives(store):
    firms = FRAME[:200].assign(name=FRAME.name.str[:6] + " Limited").drop(columns="born")
    again = firms[:50].assign(name=firms.name.str.replace("Limited", "Ltd"))
    found = fit(store, pd.concat([firms, again], ignore_index=True))
    assert families_of(found) == partition([*range(200), *range(50)])


@on_sqlite
def test_a_column_that_says_nothing_of_the_person_is_learnt_to(store):
    days = np.random.default_rng(0).integers(3000, size=len(FRAME)) + np.datetime64("2010-01-01")
    assert families_of(fit(store, FRAME.assign(seen=days.astype(str)))) == partition(PERSON)


def test_later_rows_find_their_person_after_reopening(store, url, sql):
    fit(store, FRAME[:220])
    with FamilyStore(url) as again:
        new = pd.concat([FRAME[220:], people(5, 0, seed=1)[0]], ignore_index=True)
        found = again.insert(new).labels
        assert list(found) == [*again.membership().labels[20:40], *[-1] * 5]
        for step in (again.refresh, again.recluster):
            step()
            assert families_of(again.membership()) == partition([*PERSON, *range(200, 205)])
        info = again.info()
        assert (info.settings["resemblance"], again.check()) == ("columns", [])
    assert edge_components(sql, info.tau) == as_text(families_of(store.membership())[0])


@on_sqlite
def test_a_stream_from_one_record_learns_as_it_grows(store):
    order = np.random.default_rng(0).permutation(len(FRAME))
    for rows in np.split(order, [1, 3, 10, 40, 120]):
        store.add(FRAME.iloc[rows].reset_index(drop=True), text=COLUMNS, model="spelling")
        store.refresh()
    assert families_of(store.membership()) == partition(np.array(PERSON)[order])


@on_sqlite
def test_explain_says_what_each_column_counts(store, url, cli):
    first = FRAME.iloc[0].to_dict()
    odd = first | {"name": first["street"], "street": first["name"], "born": "N/A", "phone": "555"}
    fit(store, pd.concat([FRAME, pd.DataFrame([odd])], ignore_index=True))
    found = {each.field: each for each in store.explain(0, 240).fields}
    assert (found["phone"].first, found["phone"].second) == (first["phone"], "555")
    assert (
        found["phone"].weight
        < found["born"].weight
        == 0
        < found["town"].weight
        < found["name"].weight
    )
    assert "555" in cli("explain", 0, 240, "--db", url).out


def test_a_deleted_row_leaves_no_cell_behind(store, sql):
    fit(store, FRAME)
    store.delete([199])
    assert FRAME["name"][199].lower() not in repr(dump(sql)).lower()
    blobs = b"".join(bytes(each) for (each,) in sql("SELECT vector FROM wfr_vectors"))
    names = {row[0] for row in carried(np.frombuffer(blobs, "<f4").reshape(-1, 640))}
    assert (FRAME["name"][198].lower() in names, FRAME["name"][199].lower() in names) == (
        True,
        False,
    )


@given(
    st.lists(st.text(st.characters(categories=["L", "Nd"]), max_size=20), min_size=2, max_size=4)
)
def test_cells_travel_in_a_vector_without_moving_it(cells):
    vector = carrying(np.ones((1, SPELT)), [cells])
    assert (carried(vector), np.linalg.norm(vector[0, SPELT:]) < 1e-9) == ([cells], True)


@pytest.mark.parametrize(
    "same", [["1,5 L", "1.5l", "1500 ml", "1,500ml", "150 cl", "1.5 litres"], ["1 kg", "1000g"]]
)
def test_a_quantity_is_one_however_it_is_spelt(same):
    assert len({canonical(each) for each in same}) == 1


@on_sqlite
@pytest.mark.parametrize("columns", [["offer"], ["name", "maker", "size"]])
def test_sizes_are_different_products(store, columns):
    names = people(12, 0)[0]["name"]
    spelt = [("330 ml", "33cl"), ("500 ml", "0.5 L"), ("1.5 L", "1500ml")]
    rows = [
        (f"{name} {end}", size)
        for name in names
        for each in spelt
        for size, end in zip(each, ("", "new"), strict=True)
    ]
    frame = pd.DataFrame(rows, columns=["name", "size"]).assign(
        maker=np.repeat(people(12, 0, seed=1)[0]["name"].tolist(), 6),
        offer=list(map(" ".join, rows)),
    )
    assert families_of(fit(store, frame[columns])) == partition(np.arange(72) // 2)


@on_sqlite
def test_signs_tell_names_apart(store):
    store.fit(["C++ developer", "C# developer", "C developer", "c++ Developer"], model="spelling")
    assert [group.ids for group in store.duplicates()] == [[0, 3]]


@on_sqlite
def test_duplicates_do_not_chain(store):
    angles = np.linspace(0, np.pi / 2, 30)
    store.fit(vectors := np.c_[np.cos(angles), np.sin(angles), np.zeros((30, 62))])
    assert [group.ids for group in store.duplicates()] == np.arange(30).reshape(5, 6).tolist()
    shown = [each.resemblance for each in store.duplicates()[0].records]
    assert shown == pytest.approx(vectors[:6] @ vectors[0])


@on_sqlite
def test_the_review_asks_on_both_sides_and_no_question_twice(store):
    first = FRAME.iloc[50].to_dict()
    unsure = dict.fromkeys(COLUMNS) | {"name": first["name"], "born": "1888-08-08", "phone": "5"}
    fit(store, pd.concat([FRAME, pd.DataFrame([unsure])], ignore_index=True))
    asked = {each.kind: each for each in reversed(store.suggestions(2))}
    assert {asked["merge"].first.id, asked["merge"].second.id} == {50, 240}
    assert (
        store.calibrate(lambda a, b: a.family == b.family or {a.id, b.id} == {50, 240}).moved == 1
    )
    store.decide(parted := asked["split"], True)
    assert len({store.record(end.id).member.family for end in (parted.first, parted.second)}) == 2
    pairs = [{each.first.id, each.second.id} for each in store.suggestions(50)]
    assert {parted.first.id, parted.second.id} not in pairs


@on_sqlite
def test_the_merged_list_has_each_column_s_best_value(store, url, cli):
    fit(store, FRAME)
    found = store.merged()
    assert [each.ids for each in found[39:41]] == [(39, 239), (40,)]
    assert [each.metadata for each in found] == FRAME[:200].to_dict("records")
    rows = list(csv.DictReader(io.StringIO(cli("export", "--merged", "--db", url).out)))
    assert (len(rows), rows[0]["ids"], rows[0]["family"]) == (200, "0; 200", str(found[0].family))


def test_a_merged_row_has_one_address_and_no_placeholder():
    rows = [{"born": "01/01/1900", "street": f"{n} Hill", "town": "York"} for n in range(8)]
    rows += [{"born": f"19{n}-03-04", "street": f"{n} Way", "town": "York"} for n in range(50, 80)]
    rows[8]["town"], rows[9]["town"] = "Norwich", "Yorkk"
    family = [0, *range(2, 9), 0, 1, 1, *range(9, 36)]
    members = [Member(n, family[n], 1.0, None, row) for n, row in enumerate(rows)]
    found = {each.family: each.metadata for each in merged(members)}
    assert (found[0], found[1]) == (rows[8], rows[9] | {"town": "York"})


@pytest.mark.parametrize("date", ["04/03/1956", "3/4/1956", "4 March 1956", "1956-03-04 00:00:00"])
def test_a_date_is_the_same_however_it_is_written(date):
    assert plain(date) == plain("1956-03-04") != plain("1956-03-05")


@on_sqlite
def test_the_review_of_duplicates_asks_one_question(store, url, cli, monkeypatch):
    fit(store, FRAME)
    pair = next(each for each in store.suggestions(2) if each.kind == "split")
    monkeypatch.setattr("sys.stdin", io.StringIO("n\nn\n"))
    cli("suggestions", "--ask", "--count", 2, "--db", url)
    assert len({store.record(each.id).member.family for each in (pair.first, pair.second)}) == 2


def test_each_tenant_of_a_followed_table_learns_its_own(url, sql):
    frame = pd.concat([FRAME.assign(shop="a"), people(60, 10, seed=1)[0].assign(shop="b")])
    sql(
        "CREATE TABLE customers (id integer PRIMARY KEY, shop text, "
        f"{', '.join(f'{c} text' for c in COLUMNS)})"
    )

    def add(rows, first):
        for at, row in enumerate(
            rows.astype(object).where(rows.notna(), None).to_dict("records"), first
        ):
            sql(f"INSERT INTO customers VALUES (:id, :shop, :{', :'.join(COLUMNS)})", id=at, **row)

    with Tenants(url, "shops", field="shop") as tenants:
        for rows, first in ((frame[:-5], 0), (frame[-5:], len(frame) - 5)):
            add(rows, first)
            tenants.sync("customers", text=COLUMNS, model="spelling")
        found = [tenants[key].info() for key in "ab"]
    assert [(each.n_families, each.settings["resemblance"]) for each in found] == [
        (200, "columns"),
        (60, "columns"),
    ]


@on_sqlite
def test_reembed_and_recluster_change_how_the_columns_are_compared(store):
    store.fit(FRAME, text="name", model="spelling", skip_empty=True)
    store.reembed(model="spelling", text=COLUMNS)
    wanted = families_of(store.membership())
    for asked, used in (("cosine", "cosine"), ("auto", "columns")):
        store.recluster(resemblance=asked)
        assert (store.info().settings["resemblance"], store.check()) == (used, [])
    assert families_of(store.membership()) == wanted
    assert store.search(FRAME["name"][70], 1)[0].member.metadata["name"] == FRAME["name"][70]
