"""A progress bar that appears only once work has proved to be long."""

import sys
import time
from typing import Any

_QUIET_SECONDS = 1.0


def _someone_is_watching() -> bool:
    try:
        return "ipykernel" in sys.modules or sys.stderr.isatty()
    except (AttributeError, ValueError):
        # Standard error may be absent, closed, or replaced by an object that can only write.
        return False


class Progress:
    """One bar on standard error, reused for each stage of a job.

    `show` is ``True`` for always, ``False`` for never, and ``None`` for long work in a terminal or notebook.
    """

    def __init__(self, show: bool | None = False) -> None:
        self._enabled = _someone_is_watching() if show is None else show
        self._show_from = time.monotonic() + (_QUIET_SECONDS if show is None else 0.0)
        self._bar: Any = None
        self._label = ""
        self._total: int | None = None
        self._done = 0
        self._note = ""

    def stage(self, label: str, total: int | None) -> None:
        """Begin a stage of `total` steps; ``None`` if the number is not known."""
        self._label, self._total, self._done = label, total, 0
        if self._bar is not None:
            self._bar.total, self._bar.unit_scale = total, self._is_long()
            self._bar.set_description_str(label, refresh=False)
            self._bar.reset()
        self.advance(0)

    def note(self, text: str) -> None:
        """Show `text` beside the bar until it is replaced."""
        self._note = text

    def advance(self, steps: int = 1) -> None:
        """Record finished steps."""
        self._done += steps
        if self._bar is None and self._enabled and time.monotonic() >= self._show_from:
            from tqdm.auto import tqdm

            self._bar = tqdm(
                desc=self._label, total=self._total, leave=False, unit="", unit_scale=self._is_long()
            )
        if self._bar is not None:
            self._bar.set_postfix_str(self._note, refresh=False)
            self._bar.update(self._done - self._bar.n)

    def _is_long(self) -> bool:
        """Whether counts read better as ``1.20M``; a few sweeps should not read ``2.00/10.0``."""
        return self._total is None or self._total >= 1000

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
