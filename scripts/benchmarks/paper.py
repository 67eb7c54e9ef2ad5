"""Compares WFR with the results that the paper's authors' implementation gave.

    scripts/benchmark paper FOLDER

FOLDER holds NAME.npz files (`points`, `queries`) and cases.jsonl. Each case has `data`,
`resemblance`, `outliers`, `labels`, and either `tau` with `predicted`, or `chosen_tau`.
"""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

from wfr_graph import WFR


def same_families(ours: list[int], theirs: list[int]) -> bool:
    """Families may be renamed; outliers may not."""
    pairs = set(zip(ours, theirs, strict=True))
    one_to_one = len(pairs) == len(set(ours)) == len(set(theirs))
    return one_to_one and all((a < 0) == (b < 0) for a, b in pairs)


def agrees(case: dict[str, Any], folder: Path) -> bool:
    data = np.load(folder / f"{case['data']}.npz")
    model = WFR(
        tau="auto" if case["tau"] is None else case["tau"],
        resemblance=case["resemblance"],
        outliers=case["outliers"],
        linkage="single",
        metric="euclidean",
        n_neighbors=9,
    ).fit(data["points"])
    labels = model.labels_.tolist()
    if case["tau"] is None:
        return abs(model.tau_ - case["chosen_tau"]) < 1e-9 and same_families(labels, case["labels"])
    predicted = model.predict(data["queries"]).tolist()
    return same_families(labels + predicted, case["labels"] + case["predicted"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    cases = [json.loads(line) for line in (folder / "cases.jsonl").read_text().splitlines()]
    failed = [case for case in cases if not agrees(case, folder)]
    for case in failed:
        print("differs:", *(case[key] for key in ("data", "resemblance", "tau", "outliers")))
    print(f"{len(cases) - len(failed)} of {len(cases)} cases agree")
    sys.exit(bool(failed) or not cases)
