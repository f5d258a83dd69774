"""Reading one item ahead in a thread."""

import threading
from collections.abc import Generator, Iterator
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

from sketchtt._support.executors import new_executor, submit

Item = TypeVar("Item")

# A wait without a timeout cannot be interrupted on Windows.
_POLL_SECONDS = 0.1
_END = object()


def prefetch(items: Iterator[Item], stop: threading.Event | None = None) -> Generator[Item, None, None]:
    """Yield `items`, making each in a reader thread while the consumer works on the one before.

    Item n + 2 is begun only once the consumer has asked for item n + 1, so two buffers may take turns.
    An error in the reader is raised here. When the consumer leaves, `stop` is set, so that slow `items`
    can give up early, and the reader is joined. Ctrl-C alone does not wait for a read that hangs.
    """
    reader, is_interrupted = new_executor("sketchtt-reader"), False
    ahead = submit(reader, next, items, _END)
    try:
        while (item := _result(ahead)) is not _END:
            ahead = submit(reader, next, items, _END)
            yield item
    except KeyboardInterrupt:
        is_interrupted = True
        raise
    finally:
        if stop is not None:
            stop.set()
        # The garbage collector may run this anywhere: within a `submit`, which must not nest, or in the
        # reader, which cannot join itself.
        if isinstance(items, Generator):
            ahead.add_done_callback(lambda _: items.close())
        with suppress(RuntimeError):
            reader.shutdown(wait=not is_interrupted)


def _result(future: Future[Any]) -> Any:
    while not future.done():
        with suppress(TimeoutError):
            future.exception(_POLL_SECONDS)
    return future.result()
