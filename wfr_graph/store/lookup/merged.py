"""One row for each family, with the best value of each column."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from wfr_graph.text.own_words import is_no_answer
from wfr_graph.values.cells import plain
from wfr_graph.values.results import Member, Merged
from wfr_graph.values.slices import as_text


def merged(members: Sequence[Member]) -> list[Merged]:
    """An outlier is a row of its own."""
    groups = defaultdict[object, list[Member]](list)
    for member in members:
        groups[member.family if member.family >= 0 else (member.id,)].append(member)
    usual = Counter((n, as_text(value)) for each in members for n, value in each.metadata.items())
    return [
        Merged(
            own[0].family,
            tuple(each.id for each in own),
            _row([each.metadata for each in own], usual),
        )
        for own in groups.values()
    ]


def _row(rows: list[dict[str, Any]], usual: Counter[tuple[str, str]]) -> dict[str, Any]:
    """Ties go to one record throughout, so that two swapped names do not become one name twice."""
    if len(rows) == 1:
        return rows[0]
    rows = sorted(rows, key=lambda row: -sum(not is_no_answer(as_text(v)) for v in row.values()))

    def best(name: str) -> Any:
        texts = [as_text(row.get(name)) for row in rows]
        alike = Counter(map(plain, texts))
        merits = [(not is_no_answer(t), bool(t), alike[plain(t)], usual[name, t]) for t in texts]
        return rows[merits.index(max(merits))].get(name)

    return {name: best(name) for name in dict.fromkeys(name for row in rows for name in row)}
