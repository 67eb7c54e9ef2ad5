"""Making Dask tasks of our functions, and of the arrays that they need."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from operator import getitem
from typing import Any
from uuid import uuid4

import dask
from dask.sizeof import sizeof
from distributed import as_completed

from wfr_graph.graph.corrections.subgraph import Subgraph
from wfr_graph.graph.neighbors.lists import Lists
from wfr_graph.values.progress import stage
from wfr_graph.values.records import Records


class Sealed:
    """Dask neither searches this for tasks, nor prints what is in it."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __sizeof__(self) -> int:
        return int(sizeof(self.value))


def _opened(*arguments: Any) -> Any:
    work, *given = (each.value if isinstance(each, Sealed) else each for each in arguments)
    return work(*given)


def task(name: str, work: Callable[..., Any], *arguments: Any) -> Any:
    """Each argument is a task, a future, or `Sealed`. The dashboard shows the name."""
    key = f"{name.strip('_<>')}-{uuid4().hex}"
    return dask.delayed(_opened)(Sealed(work), *arguments, dask_key_name=key)


def part_of(parts: Any, at: int) -> Any:
    """Returns a task for one item of another's result. It runs at once, and on the same worker.

    Left to wait its turn, it would have the whole result read back from disk for each item.
    """
    # Dask never moves a task of this name to an idler worker.
    with dask.annotate(priority=1):
        return task("split-shuffle", getitem, parts, at)


def shared(value: Any) -> Any:
    """Returns a task for a value that many others need, so that it is sent only once."""
    return dask.delayed(Sealed(value), name=f"shared-{uuid4().hex}", traverse=False)


def size_of_fields(value: Any) -> int:
    """Dask spills by this."""
    return sum(sizeof(getattr(value, field.name)) for field in fields(value))


sizeof.register((Lists, Subgraph, Records), size_of_fields)


def wait_for(client: Any, futures: Sequence[Any], name: str) -> None:
    """Reports the progress, and raises what a task has raised. No result is fetched."""
    stage(name, 0)
    for done, future in enumerate(as_completed(futures, loop=client.loop), 1):
        if future.status != "finished":
            future.result()
        stage(name, done / len(futures))
