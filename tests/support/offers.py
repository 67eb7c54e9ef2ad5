"""Generated offers of products: entities that also fall into topics."""

import numpy as np


def around(centres, of, noise, seed=0):
    return centres[of] + noise * np.random.default_rng(seed).normal(
        size=(len(of), centres.shape[1])
    )


def directions(count, dimension=96, seed=1):
    return np.random.default_rng(seed).normal(size=(count, dimension))


# 600 things in 6 topics, of which half come once and the others two or three times.
THING = np.repeat(np.arange(600), np.resize([1, 2, 1, 3], 600))
THINGS = around(directions(6), np.arange(600) % 6, 1.2, seed=2)
OFFERS = around(THINGS, THING, 0.35)
