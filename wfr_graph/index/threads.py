"""Putting idle cores to work. Faiss's thread limit is the limit here too."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import faiss

from wfr_graph.values.arrays import blocks
from wfr_graph.values.rowwise import Blocks, cut_to, gathered, stacked

T = TypeVar("T")
Part = TypeVar("Part")
_ROWS_WORTH_SHARING = 15_000
VECTORS_A_THREAD = 32


def in_parallel(work: Callable[[Part], T], parts: Iterable[Part], threads: bool = True) -> list[T]:
    """Shares array work among the threads, if there is enough of it."""
    parts = list(parts)
    workers = faiss.omp_get_max_threads() if threads and len(parts) > 8 else 1
    if workers == 1:
        return list(map(work, parts))
    with ThreadPoolExecutor(workers) as pool:
        # A map is lazy, so the work is done in the thread that makes a list of it.
        shares = (
            map(work, parts[share])
            for share in blocks(len(parts), cells=len(parts) // (8 * workers))
        )
        futures: list[Future[list[T]]] = [_submit(pool, partial(list, share)) for share in shares]
        return [result for future in futures for result in future.result()]


def by_rows(table: Any, work: Callable[..., T], *arguments: Any) -> T:
    """As `gathered`, but a large table of this process is shared among the threads."""
    count = 0 if isinstance(table, Blocks) else table.shape[0]
    if count < _ROWS_WORTH_SHARING or faiss.omp_get_max_threads() == 1:
        return gathered(table, work, *arguments)

    def share(part: slice) -> T:
        return work(table[part], *(cut_to(each, part.start, part.stop) for each in arguments))

    return stacked(in_parallel(share, blocks(count, cells=count // 10 + 1)))


@contextmanager
def threads_for(vectors: int) -> Iterator[None]:
    """Keeps Faiss from waking threads for a few vectors, which costs more than it saves."""
    usual = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(min(usual, 1 + vectors // VECTORS_A_THREAD))
    try:
        yield
    finally:
        faiss.omp_set_num_threads(usual)


@contextmanager
def alongside(work: Callable[[], T], threads: bool = True) -> Iterator[Future[T]]:
    """Does `work` on other cores while the block runs, and waits for it at the end."""
    if not threads:
        yield _done(work)
        return
    # OpenMP keeps its limit for each thread, so the caller's is handed on, less its own core.
    others = max(1, faiss.omp_get_max_threads() - 1)
    with ThreadPoolExecutor(1, "wfr-graph", faiss.omp_set_num_threads, (others,)) as pool:
        yield _submit(pool, work)


def _submit(pool: ThreadPoolExecutor, work: Callable[[], T]) -> Future[T]:
    """Once the main thread has returned, pools refuse work, so the caller does it."""
    try:
        return pool.submit(work)
    except RuntimeError:
        return _done(work)


def _done(work: Callable[[], T]) -> Future[T]:
    done: Future[T] = Future()
    done.set_result(work())
    return done
