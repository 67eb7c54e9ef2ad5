import pytest
from helpers import embeddings
from sqlalchemy import text

from wfr_graph.db import transaction
from wfr_graph.db.tables.schema import points
from wfr_graph.store.family_store import handle_of


@pytest.mark.parametrize("count", [0, 1, 2, 11, 30])
def test_a_server_keeps_the_rows_until_their_page_is_asked_for(store, monkeypatch, count):
    store.fit(embeddings(30)[0])
    monkeypatch.setattr(transaction, "_ROWS", 10)
    with handle_of(store).open() as (tx, _):
        query, found = tx.select(points, "point").order_by(points.c.point).limit(count), []
        for (page,) in tx.pages(query, int):
            found += page.tolist()
            if len(page) and tx.connection.dialect.name == "postgresql":
                assert tx.connection.scalar(text("SELECT count(*) FROM pg_cursors")) == 1
    assert found == list(range(count))
