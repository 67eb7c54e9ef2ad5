"""Putting idle cores to work. Faiss's thread limit is the limit here too."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import faiss

T = TypeVar("T")


def in_parallel(
    work: Callable[[slice], None], parts: Iterable[slice], threads: bool = True
) -> None:
    """Shares array work among the threads, if there is enough of it."""
    parts = list(parts)

    def run(share: list[slice]) -> None:
        for part in share:
            work(part)

    workers = faiss.omp_get_max_threads() if threads and len(parts) > 8 else 1
    if workers == 1:
        return run(parts)
    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(run, (parts[worker::workers] for worker in range(workers))))
    return None


@contextmanager
def alongside(work: Callable[[], T]) -> Iterator[Future[T]]:
    """Does `work` on other cores while the block runs, and waits for it at the end."""
    # OpenMP keeps its limit for each thread, so the caller's is handed on, less its own core.
    others = max(1, faiss.omp_get_max_threads() - 1)
    with ThreadPoolExecutor(1, "wfr-graph", faiss.omp_set_num_threads, (others,)) as pool:
        yield pool.submit(work)
