"""One row for each family, with the best value of each column."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from rapidfuzz.fuzz import ratio

from wfr_graph.text.own_words import is_no_answer
from wfr_graph.values.cells import plain
from wfr_graph.values.results import Member, Merged
from wfr_graph.values.slices import as_text

_MANY = 5
_SLIP = 80
"""Two values that are alike by so many percent are spellings of one."""


def merged(members: Sequence[Member]) -> list[Merged]:
    """An outlier is a row of its own."""
    groups = defaultdict[object, list[Member]](list)
    for member in members:
        groups[member.family if member.family >= 0 else (member.id,)].append(member)
    usual = defaultdict[str, Counter[str]](Counter)
    for name, value in (cell for member in members for cell in member.metadata.items()):
        usual[name][as_text(value)] += 1
    fillers = {name: _placeholders(counts) for name, counts in usual.items()}
    return [
        Merged(
            own[0].family,
            tuple(each.id for each in own),
            _row([each.metadata for each in own], usual, fillers),
        )
        for own in groups.values()
    ]


def _is_a_spelling(text: str, of: str) -> bool:
    """Two numbers or dates may look alike, and yet neither is a slip for the other."""
    a, b = plain(text), plain(of)
    return text == of or (not is_no_answer(text) and not a.isdecimal() and ratio(a, b) >= _SLIP)


def _placeholders(counts: Counter[str]) -> set[str]:
    """Returns the values, such as 01/01/1900, that many rows have where most have their own."""
    mostly_own = 2 * len(counts) > counts.total() - max(counts.values())
    return {text for text, count in counts.items() if mostly_own and count > _MANY}


def _row(
    rows: list[dict[str, Any]], usual: dict[str, Counter[str]], fillers: dict[str, set[str]]
) -> dict[str, Any]:
    """Ties go to one record throughout, so that no street ends up in another address's town."""
    if len(rows) == 1:
        return rows[0]

    def says(name: str, text: str) -> tuple[bool, bool]:
        return not is_no_answer(text), text not in fillers[name]

    def best(name: str) -> Any:
        texts = [as_text(row.get(name)) for row in ranked]
        alike = Counter(map(plain, texts))
        first = max(texts, key=lambda text: (says(name, text), bool(text), alike[plain(text)]))
        # Of two spellings, the one that is rarer in the whole list is the slip.
        spellings = [t for t in texts if _is_a_spelling(t, first)]
        chosen = max(spellings, key=lambda t: (alike[plain(t)], usual[name][t]))
        return ranked[texts.index(chosen)].get(name)

    ranked = sorted(rows, key=lambda row: -sum(all(says(n, as_text(v))) for n, v in row.items()))
    return {name: best(name) for name in dict.fromkeys(name for row in ranked for name in row)}
