"""Spreading blocks of work over the cores. Results do not depend on how many there are."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

A = TypeVar("A")
B = TypeVar("B")
_MOST_THREADS = 4  # more would only wait for the interpreter, and hold a block each


def thread_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


def in_order(work: Callable[[A], B], items: Iterable[A]) -> Iterator[B]:
    """As `map`. The latest `thread_count() + 1` items that it has drawn must stay valid."""
    threads, items = thread_count(), iter(items)
    head = list(islice(items, 2))
    several, items = len(head) > 1, chain((head.pop(0) for _ in range(len(head))), items)
    if threads == 1 or not several:
        yield from map(work, items)
        return
    pool, running = ThreadPoolExecutor(threads), deque[Future[B]]()
    try:
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
