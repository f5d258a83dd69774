"""Reading one item ahead in a thread."""

import queue
import threading
from collections.abc import Generator, Iterator
from contextlib import suppress
from typing import Any, TypeVar

from sketchtt._support.pool import try_start

Item = TypeVar("Item")

# A wait without a timeout cannot be interrupted on Windows.
_POLL_SECONDS = 0.1
_END = object()


def prefetch(items: Iterator[Item], stop: threading.Event | None = None) -> Generator[Item, None, None]:
    """Yield `items`, making each in a reader thread while the consumer works on the one before.

    Item n + 2 is begun only once the consumer has asked for item n + 1, so two buffers may take turns.
    An error in the reader is raised here. When the consumer leaves, `stop` is set, so that slow `items`
    can give up early, and the reader is joined. Ctrl-C alone does not wait for a read that hangs.
    If no thread can be started, the consumer makes each item itself.
    """
    stop = stop or threading.Event()
    wanted = threading.Semaphore()
    ready: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()

    def read() -> None:
        try:
            while wanted.acquire() and not stop.is_set():
                ready.put((next(items, _END), None))
            if isinstance(items, Generator):
                items.close()
        except BaseException as error:
            ready.put((_END, error))

    def receive() -> Any:
        while True:
            with suppress(queue.Empty):
                item, error = ready.get(timeout=_POLL_SECONDS)
                break
        if error is not None:
            raise error
        return item

    reader = threading.Thread(target=read, name="sketchtt-reader", daemon=True)
    if not try_start(reader):
        yield from items
        return
    patience = None
    try:
        while (item := receive()) is not _END:
            wanted.release()
            yield item
    except KeyboardInterrupt:
        patience = _POLL_SECONDS
        raise
    finally:
        stop.set()
        wanted.release()
        # The garbage collector may finalise this generator in any thread.
        if reader is not threading.current_thread():
            reader.join(patience)
