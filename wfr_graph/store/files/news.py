"""What a file has done to the families."""

from collections import Counter
from typing import Any

from wfr_graph.values.results import Clustering

_LISTED = 8
"""So many families of each kind are reported: new, grown and joined."""


def what_is_new(before: Clustering, now: Clustering, names: dict[int, str]) -> dict[str, Any]:
    """Tells where the new records went, apart from the old ones that have changed family.

    `names` are those that the families had before.
    """
    known, sizes = before.sizes, now.sizes
    was = dict(zip(map(str, before.ids), before.labels.tolist(), strict=True))
    rows = list(zip(map(was.get, map(str, now.ids)), now.labels.tolist(), strict=True))
    gains = Counter(family for old, family in rows if old is None)
    born = [{"family": f, "gain": gains[f]} for f in sizes if f not in known]
    grown = [{"family": f, "gain": gain} for f, gain in gains.most_common() if f in known]
    # A family that has ended has joined the one that took most of its records.
    joined = [
        {"family": new, "gain": count, "name": names.get(old)}
        for (old, new), count in Counter(rows).most_common()
        if old in known and old not in sizes and new in sizes and 2 * count > known[old]
    ]
    return {
        "moved": sum(old not in (None, family) for old, family in rows),
        "new_families": len(born),
        "born": born[:_LISTED],
        "grown": grown[:_LISTED],
        "joined": sorted(joined, key=lambda each: not each["name"])[:_LISTED],
    }
