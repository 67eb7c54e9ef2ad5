"""What a table's columns are worth as evidence that two rows are one thing."""

from dataclasses import dataclass

COLUMNS = "columns"


@dataclass(frozen=True)
class Worth:
    """It is a collection's resemblance. The first four lists have an entry for each column."""

    levels: list[list[float]]
    """What each level of likeness counts, short of equality, as a logarithm of odds."""
    equal: list[float]
    """The share of duplicates that are equal here."""
    common: list[dict[str, float]]
    """The share of the rows that have each of the commonest values, by a short checksum."""
    rare: list[float]
    """The same for any other value."""
    matches: float
    """The share of all pairs that are duplicates."""
    kin: list[float]
    """The share of all pairs that are of each kind of *kin*: different things that have several
    columns in common, as the members of a household do."""
    shared: list[list[float]]
    """For each kind of kin, how often it has each column in common."""
    in_part: list[float]
    """For each column, how much oftener than strangers kin share a part, such as a surname."""
