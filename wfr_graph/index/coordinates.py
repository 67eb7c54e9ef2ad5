"""The float32 coordinates that Faiss sees."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wfr_graph.index.distance import in_metric
from wfr_graph.index.threads import in_parallel
from wfr_graph.values.arrays import Floats, Matrix, row_blocks, spread

_FARTHEST = 1e15


@dataclass(frozen=True)
class Coordinates:
    """Centres and scales vectors: far from the origin, float32 cannot tell them apart."""

    metric: str
    offset: Floats
    scale: float

    @classmethod
    def around(cls, vectors: Matrix, metric: str) -> Self:
        if not len(vectors):
            return cls(metric, np.zeros(vectors.shape[1]), 1.0)
        sample = in_metric(vectors[spread(len(vectors), 1024)], metric)
        offset = np.median(sample, axis=0)
        extent = float(np.median(np.abs(sample - offset).max(axis=1)))
        return cls(metric, offset, extent if extent > 1e-100 else 1.0)

    def project(self, vectors: Matrix, out: Floats | None = None) -> Floats:
        projected = np.empty(vectors.shape, dtype=np.float32) if out is None else out
        shift = (self.offset / self.scale).clip(-_FARTHEST, _FARTHEST).astype(np.float32)

        def fill(part: slice) -> None:
            block = vectors[part]
            if self.metric == "cosine" and block.dtype == np.float32:
                with np.errstate(over="ignore"):
                    lengths = np.sqrt(np.vecdot(block, block))
                # At ordinary lengths, float32 loses nothing that such a vector has.
                if lengths.min() > 1e-10 and lengths.max() < 1e10 and self.scale > 1e-3:
                    np.divide(block, (lengths * self.scale)[:, None], out=projected[part])
                    projected[part] -= shift
                    return
            centred = in_metric(block, self.metric) - self.offset
            centred *= 1 / self.scale
            # Faiss drops a neighbour whose squared distance overflows.
            centred.clip(-_FARTHEST, _FARTHEST, out=projected[part], casting="same_kind")

        in_parallel(fill, row_blocks(vectors, 1 << 16))
        return projected
