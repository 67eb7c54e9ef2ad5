"""Results as tables in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice
from typing import Any, TypeVar

from wfr_graph.values.results.families import Breakdown, Summary, Trend
from wfr_graph.values.safe_text import shortened

T = TypeVar("T")
_ROWS = 30
_CHARACTERS = 120


def html_table(
    caption: str, header: Sequence[str], rows: Iterable[Sequence[Any]], total: int
) -> str:
    def cell(value: Any, tag: str = "td") -> str:
        side = "left" if isinstance(value, str) else "right"
        text = "" if value is None else shortened(str(value), _CHARACTERS)
        return f'<{tag} style="text-align: {side}">{escape(text)}</{tag}>'

    lines = ["".join(cell(name, "th") for name in header)] if total else []
    lines += ("".join(map(cell, row)) for row in islice(rows, _ROWS))
    more = f"<p>These are the first {_ROWS} of {total:,}.</p>" if total > _ROWS else ""
    table = "".join(f"<tr>{line}</tr>" for line in lines)
    # Without these classes, a notebook would set the text between two dollar signs as a formula.
    start = '<div class="tex2jax_ignore mathjax_ignore">'
    return f"{start}<p>{escape(caption)}</p><table>{table}</table>{more}</div>"


def _line(item: Any) -> dict[str, Any]:
    start = {
        "family": item.family,
        "theme": item.theme,
        "name or label": item.name or item.label or "",
    }
    if isinstance(item, Summary):
        return start | {
            "size": item.size,
            "typical member": item.typical.caption or str(item.typical.id),
        }
    if isinstance(item, Trend):
        return start | {"trend": item.kind, "now": item.recent, "usual": round(item.expected)}
    return start | {
        "size": item.size,
        "mean": item.mean and round(item.mean.value, 2),
        "commonest": commonest(item),
        "unusual": unusual(item),
    }


def commonest(item: Breakdown) -> str:
    return ", ".join(f"{c.value or '(none)'}: {c.count:,}" for c in item.cells[:4] if c.count)


def unusual(item: Breakdown) -> str:
    said = [f"{c.value or '(none)'}: {c.count:,}, usually {c.expected:,.0f}" for c in item.unusual]
    if (mean := item.mean) and mean.unusual:
        said.insert(
            0, f"{'high' if mean.surprise > 0 else 'low'} mean, usually {mean.expected:,.2f}"
        )
    return "; ".join(said)


class Shown(list[T]):
    """An ordinary list of summaries, trends or breakdowns, which a notebook shows as a table."""

    def _repr_html_(self, caption: str = "") -> str | None:
        if not self or not all(isinstance(each, Summary | Trend | Breakdown) for each in self):
            return None
        lines = [_line(each) for each in self[:_ROWS]]
        header = [name for name in lines[0] if any(line.get(name) is not None for line in lines)]
        return html_table(caption, header, ([x.get(n) for n in header] for x in lines), len(self))
