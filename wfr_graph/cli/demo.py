"""The whole story on scikit-learn's handwritten digits."""

from collections import Counter
from typing import TYPE_CHECKING, Annotated

import numpy as np

from wfr_graph.cli.output import answer, table
from wfr_graph.cli.summary import after_fit, after_recluster
from wfr_graph.errors import InputError

if TYPE_CHECKING:
    from wfr_graph import FamilyStore

_MODEL = "wfr-graph demo: raw pixels"


def demo(store: Annotated["FamilyStore", "wfr-demo.db"]) -> None:
    """Cluster, grow and recluster scikit-learn's digits, and leave the store to query."""
    # On macOS each brings a copy of OpenMP, and only the first that is loaded can run threads.
    import faiss  # noqa: F401
    from sklearn.datasets import load_digits
    from sklearn.metrics import adjusted_rand_score

    if len(store) and store.model() != _MODEL:
        raise InputError(
            "That collection holds records of yours. Give another --db or --collection."
        )
    if store.collection in store.collections():
        store.drop()
    pixels, digits = load_digits(return_X_y=True)
    ids = np.array([f"digit-{row}" for row in range(len(digits))])
    metadata = np.array([{"digit": digit} for digit in digits.tolist()])
    late = (digits == 6) | (np.arange(len(digits)) % 10 == 0)

    answer(f"1. Fit {(~late).sum():,} pictures of digits. There is no 6 among them yet.\n")
    fitted = store.fit(pixels[~late], ids[~late], metadata[~late], model=_MODEL)
    answer(*after_fit(store, fitted))

    answer("\n2. Cut the same edge table at other levels.\n")
    cuts = [(f"{level.tau:g}", store.families(level.tau).n_families) for level in store.levels(3)]
    answer(*table([("τ", "families"), *cuts], ">>"))

    answer(f"\n3. Insert {late.sum():,} more. Each is labelled at once, and no old label moves.\n")
    labelled = store.insert(pixels[late], ids[late], metadata[late]).labels >= 0
    six = digits[late] == 6
    answer(
        f"  {labelled[~six].mean():.0%} of the familiar digits joined a family.",
        f"  {1 - labelled[six].mean():.0%} of the sixes were too strange to join any.",
    )

    answer("\n4. Recluster. Families keep their ids, and new topics get families of their own.\n")
    result = store.recluster()
    truth = np.append(digits[~late], digits[late])
    for family in result.sizes:
        digit = Counter(truth[result.labels == family].tolist()).most_common(1)[0][0]
        store.name(family, f"mostly {digit}")
    names = store.names()
    rows = [(family, size, names[family]) for family, size in result.sizes.items()]
    answer(*after_recluster(result), "", *table([("family", "size", "name"), *rows], ">><"))
    answer(
        f"\nAgreement with the true digits (ARI): {adjusted_rand_score(truth, result.labels):.2f}",
        f"The store is {store.location}. Query wfr_families and wfr_membership, or run",
        "`wfr-graph report`, `show` or `explain digit-3 digit-13` with that --db.",
    )
