"""Made-up people, some of whom are in a list twice."""

import random

import pandas as pd

COLUMNS = ["name", "born", "street", "town", "phone"]


def people(count=200, twice=40, seed=0, household=1):
    """Returns a frame, and each row's person. A `household` shares a surname and a home."""
    rng = random.Random(seed)

    def word():
        return "".join(rng.choice("bdfgklmnprstvz") + rng.choice("aeiou") for _ in range(3)).title()

    def slipped(row):
        column, other = rng.sample(COLUMNS, 2)
        at = rng.randrange(len(row[column]) // 2, len(row[column]))
        gap = {} if household > 1 and other == "name" else {other: None}
        return row | {column: row[column][:at] + row[column][at + 1 :]} | gap

    towns, rows = [word() for _ in range(8)], []
    for number in range(count):
        if number % household == 0:
            street, phone = (
                f"{rng.randrange(1, 99)} {word()} Road",
                f"0{rng.randrange(10**8, 10**9)}",
            )
            home, surname = {"street": street, "town": rng.choice(towns), "phone": phone}, word()
        born = f"{rng.randrange(1930, 2010)}-{rng.randrange(1, 13):02}-{rng.randrange(1, 29):02}"
        rows.append({"name": f"{word()} {surname}", "born": born} | home)
    return pd.DataFrame(rows + [slipped(row) for row in rows[:twice]]), [
        *range(count),
        *range(twice),
    ]
