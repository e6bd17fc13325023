"""Reading one burst's capture while the next is on the bench."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Generic, TypeVar

from hil.bench import BadCapture, Heard, Link
from hil.procedures._frames import Sent

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class _Started(Generic[T]):
    mark: int  # the link's, from before it was sent
    frames: int  # 0 if sending it failed
    reading: Future[T]


def overlapped(
    link: Link,
    count: int,
    send: Callable[[int], tuple[Sent, Heard]],
    read: Callable[[Sent, Heard], T],
) -> Iterator[T]:
    """`read` runs in another thread, and must ask the link nothing.

    Each burst is an attempt of its own. If one is spoilt, the one that was sent after it is dropped
    unseen, so that no result decides what is kept.
    """
    ahead: _Started[T] | None = None

    def start(most: int) -> _Started[T]:
        mark = link.mark
        try:
            sent, heard = send(most)
        except Exception as error:  # it is raised in this burst's own attempt
            failed = Future[T]()
            failed.set_exception(error)
            return _Started(mark, 0, failed)
        return _Started(mark, len(sent.psdus), pool.submit(read, sent, heard))

    def work() -> tuple[int, T]:
        nonlocal ahead
        now, ahead = ahead or start(count), None
        # After trouble, the bench has the cores to itself.
        later = start(count - now.frames) if 0 < now.frames < count and not link.retries else None
        try:
            result = now.reading.result()
        except BadCapture:
            if later and not later.frames:
                later.reading.result()  # a lost device must be opened again
            raise
        ahead = later
        return now.frames, result

    with ThreadPoolExecutor(1) as pool:
        while count > 0:
            frames, result = link.attempt(work, since=ahead.mark if ahead else None)
            count -= frames
            yield result
