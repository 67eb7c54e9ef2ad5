"""The paper's equations on dense matrices, sharing no code with the package."""

from collections import namedtuple

import networkx as nx
import numpy as np
from sklearn.metrics import pairwise


def distances(a, b, metric="euclidean"):
    if metric == "cosine":
        a, b = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (a, b))
    return np.linalg.norm(a[:, None] - b[None], axis=2)


def resemblance(a, b, name):
    if name == "log":
        return 1 / (1 + np.log(distances(a, b) + 1 + 1e-6))
    return pairwise.pairwise_kernels(a, b, metric=name)


def nearest(table, k):
    mask = np.zeros(table.shape, dtype=bool)
    np.put_along_axis(mask, np.argsort(table, axis=1)[:, :k], True, axis=1)
    return mask & np.isfinite(table)


class Paper:
    def __init__(self, points, k, name="log", metric="euclidean", outliers="none"):
        self.points, self.k, self.name = points, k, name
        self.metric, self.outliers = metric, outliers
        self.distance = distances(points, points, metric)
        itself = np.eye(len(points), dtype=bool)
        self.neighbor = nearest(np.where(itself, np.inf, self.distance), k)
        matrix = np.where(self.neighbor | itself, resemblance(points, points, name), 0)
        self.low, self.high = min(matrix.min(), 0), matrix[self.neighbor | itself].max()
        self.score = (matrix - self.low) / (self.high - self.low)

    def labels(self, tau):
        graph = nx.from_numpy_array(self.neighbor & (self.score >= tau))
        families = list(nx.connected_components(graph))
        sizes = np.array([len(family) for family in families])
        least = 0
        if self.outliers == "ratio":
            least = 0.05 * sizes.max()
        if self.outliers == "statistical" and len(sizes) > 1:
            least = sizes.mean() - 2 * sizes.std(ddof=1)
        labels = np.full(len(self.points), -1)
        for number, family in enumerate(families):
            if len(family) >= least:
                labels[list(family)] = number
        return labels

    def merit(self, tau):
        labels = self.labels(tau)
        inlier = labels >= 0
        weight = self.neighbor * np.outer(inlier, inlier) / (self.distance + 1e-6)
        shares = np.unique(labels[inlier], return_counts=True)[1] / inlier.sum()
        s1 = 0
        if len(shares) > 1 and weight.sum():
            s1 = 1 - weight[labels[:, None] != labels].sum() / weight.sum()
        return s1 + np.minimum(shares / 0.05, 1).mean() * np.exp(-2 * shares.var())

    def best_tau(self):
        return max(np.arange(100, -1, -1) / 100, key=lambda tau: round(self.merit(tau), 10))

    def predict(self, queries, tau):
        near = nearest(distances(queries, self.points, self.metric), self.k)
        values = np.where(near, resemblance(queries, self.points, self.name), -np.inf)
        score = np.clip((values.max(axis=1) - self.low) / (self.high - self.low), 0, 1)
        return np.where(score >= tau, self.labels(tau)[values.argmax(axis=1)], -1)


Made = namedtuple("Made", "id kind")


class Said:
    """What a person has said, kept as sets of ids, to hold a store's families against."""

    def __init__(self):
        self.sides, self.overruled = {}, set()

    def add(self, correction, sides):
        self.sides[Made(correction.id, correction.kind)] = sides

    def forget(self, ids, named_too):
        for correction, sides in self.sides.items():
            if named_too or correction.kind in ("merge", "split"):
                sides[:] = [side - set(ids) for side in sides]

    def allow_exceptions(self, moved):
        """The latest word wins, except against `keep_apart`."""
        for correction, sides in self.sides.items():
            if correction.kind != "keep_apart" and any(side & moved for side in sides):
                sides[:] = [side - moved for side in sides]
                self.overruled.add(correction)

    def in_force(self):
        least = {"teach": 1, "move": 1}
        return {
            c for c, sides in self.sides.items() if sum(map(bool, sides)) >= least.get(c.kind, 2)
        }

    def verify(self, labels):
        taught = [set(), set(), set()]
        for correction in self.in_force():
            sides = self.sides[correction]
            if correction.kind == "teach":
                sides = taught = [a | b for a, b in zip(taught, sides, strict=True)]
            found = [{labels[id_] for id_ in side} for side in sides]
            assert sum(map(len, found)) == len(set().union(*found) - {-1}), correction
            assert correction.kind == "split" or all(len(f) <= 1 for f in found), correction
