"""A source changes at random. The store follows it, or refuses with the cause and stays as it
was."""

import json
import random

import pandas as pd
import pytest
from helpers import dump, embeddings

from wfr_graph import InputError, Tenants

POINTS, _ = embeddings(90, centres=3)
NAMES = {
    "id": ["id", "ID", "ticket"],
    "vector": ["embedding", "Embedding", "vec"],
    "time_field": ["created_at", "Created_At", "opened"],
}


class Source:
    """Rows by their keys, under a header that changes."""

    def __init__(self, seed):
        self.random, self.names = (
            random.Random(seed),
            {role: each[0] for role, each in NAMES.items()},
        )
        self.rows, self.waiting = {key: self.row(key) for key in range(40)}, {}
        self.known = {name.lower() for name in self.names.values()}

    def row(self, key):
        return {
            "day": f"2021-03-{1 + key % 28:02}",
            "customer": "ab"[key % 2],
            "body": f"text {key}",
        }

    def change(self):
        some = self.random.sample(sorted(self.rows), min(5, len(self.rows)))
        match self.random.choice(["rename", "rename", "add", "delete", "move", "blank", "reload"]):
            case _ if self.waiting:
                self.rows |= {key: self.waiting.pop(key) for key in list(self.waiting)[:25]}
            case "rename":
                role = self.random.choice(list(NAMES))
                self.names[role] = self.random.choice(NAMES[role])
            case "add":
                self.rows |= {key: self.row(key) for key in self.random.sample(range(90), 8)}
            case "delete":
                self.rows = {key: row for key, row in self.rows.items() if key not in some}
            case "move":
                self.rows |= {
                    key: self.rows[key] | {"customer": self.random.choice("abc")} for key in some
                }
            case "blank":
                self.rows |= {key: self.rows[key] | {"body": ""} for key in some}
            case "reload":
                self.rows, self.waiting = {}, self.rows

    def frame(self):
        rows = [
            (key, json.dumps(POINTS[key].tolist()), *row.values()) for key, row in self.rows.items()
        ]
        return pd.DataFrame(rows, columns=[*self.names.values(), "customer", "body"])

    def handed_over(self, sql, take):
        """A name that is new must be refused once, and is then given once."""
        before = dump(sql)
        if new := {
            role: name for role, name in self.names.items() if name.lower() not in self.known
        }:
            with pytest.raises(InputError, match="no column"):
                take()
            assert dump(sql) == before
        take(**new)
        self.known |= {name.lower() for name in new.values()}


def stored(sql):
    query = "SELECT collection, id, time, metadata ->> 'body' FROM wfr_membership"
    in_utc = lambda at: str(pd.to_datetime(at, utc=True))[:10]  # noqa: E731
    return {(name, int(key)): (in_utc(at), body or "") for name, key, at, body in sql(query)}


@pytest.mark.parametrize("seed", range(3))
def test_a_table_that_changes(url, sql, seed):
    source = Source(seed)

    def write():
        frame = source.frame()
        sql("DROP TABLE IF EXISTS items")
        key, *others = (f'"{name}"' for name in frame)
        sql(f"CREATE TABLE items ({key} INTEGER, {' TEXT, '.join(others)} TEXT)")
        if len(frame):
            sql(f"INSERT INTO items VALUES {', '.join(map(repr, frame.itertuples(False, None)))}")

    with Tenants(url, "t", field="customer") as tenants:
        for _ in range(14):
            write()
            source.handed_over(
                sql,
                lambda **said: tenants.sync(
                    "items", copy=["body"], delete=True, refresh=True, **said
                ),
            )
            rows = source.rows.items()
            assert stored(sql) == {
                (f"t:{r['customer']}", k): (r["day"], r["body"]) for k, r in rows
            }
            source.change()
        assert not any(tenants[key].check() for key in tenants)


@pytest.mark.parametrize("seed", range(3))
def test_a_file_that_changes(store, sql, tmp_path, seed):
    source, model, path = Source(seed), {}, tmp_path / "export.csv"
    for _ in range(14):
        if source.rows:
            source.frame().to_csv(path, index=False)
            source.handed_over(sql, lambda **said: store.add(path, replace=True, **said))
        model |= {("default", key): (row["day"], row["body"]) for key, row in source.rows.items()}
        assert stored(sql) == model
        source.change()
    assert not store.check()
