"""The *blank* vector, which stands for every text that says nothing, or nothing that can be read.

It resembles no other vector, and its records are outliers however many they are.
"""

from functools import lru_cache
from hashlib import sha256, shake_128

import numpy as np

from wfr_graph.values.arrays import Bools, Floats, Ints
from wfr_graph.values.settings import EMBEDDING_DIMENSIONS


def blank_vector(dimension: int) -> Floats:
    noise = np.frombuffer(shake_128(b"blank").digest(dimension), np.uint8)
    return np.array(np.where(noise % 2, 1, -1) / np.sqrt(dimension), dtype=np.float32)


@lru_cache
def blank_digests(dimension: int) -> list[int]:
    """Returns its digest in either precision. In few dimensions, a real record might have it."""
    forms = (blank_vector(dimension).astype(kind).tobytes() for kind in ("<f4", "<f8"))
    digests = [int.from_bytes(sha256(each).digest()[:8], "little", signed=True) for each in forms]
    return digests if dimension >= EMBEDDING_DIMENSIONS else []


def is_blank(digests: Ints, dimension: int) -> Bools:
    return np.asarray(np.equal.outer(digests, blank_digests(dimension)).any(axis=1))
