"""Numbers for the groups that records fall into: families, and components of outliers."""

import numpy as np

from wfr_graph.values.arrays import Bools, Floats, Ints, inverse_of


def as_groups(family: Ints, component: Ints) -> Ints:
    """Returns the families, with a number below -1 for each component of outliers."""
    return np.where(family >= 0, family, -2 - component)


def numbered_by_size(sizes: Floats | Ints, is_family: Bools) -> Ints:
    """Numbers the families among some components from the largest down. The others get -1."""
    return np.where(is_family, inverse_of(np.argsort(-sizes * is_family, kind="stable")), -1)
