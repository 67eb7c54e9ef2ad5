"""Saves fitted estimators by whichever release Python imports: `freeze_pickle.py FILE`."""

import pickle
import sys
from pathlib import Path

import numpy as np

from wfr_graph import WFR

if __name__ == "__main__":
    rng, saved = np.random.default_rng(0), []
    for dimension in (2, 32):
        points = np.tile(rng.normal(0, 3, (3, dimension)), (20, 1)) + rng.normal(
            0, 0.1, (60, dimension)
        )
        queries = np.vstack([points[35:], -9 * points[:2]]).tolist()
        fitted = WFR(n_neighbors=6).fit(points[:40])
        saved.append((fitted, queries, fitted.predict(queries).tolist()))
    Path(sys.argv[1]).write_bytes(pickle.dumps([*saved, (WFR(tau=0.5), None, None)], protocol=4))
