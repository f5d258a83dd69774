"""One section's Markdown, printed and saved line by line, and the points of its chart."""

import json
import operator
import traceback
from contextlib import contextmanager

RELATIONS = {"at least": operator.ge, "at most": operator.le, "under": operator.lt}


class Report:
    """Tables come as they are measured; targets and failures follow at `finish`."""

    def __init__(self, path):
        self.failures = []
        self._targets = []
        self._points = []
        self._path = path
        path.write_text("")

    def write(self, text):
        print(text, flush=True)
        with self._path.open("a", encoding="utf-8") as file:
            print(text, file=file)

    def table(self, caption, *columns):
        self.write(f"\n{caption}\n")
        self.row(*columns)
        self.write("|---" * len(columns) + "|")

    def row(self, *cells):
        self.write("| " + " | ".join(map(_text, cells)) + " |")

    def point(self, **fields):
        """Keep a measurement for `charts.py`, which can so be run again without measuring again."""
        self._points.append(fields)
        self._path.with_suffix(".json").write_text(json.dumps(self._points, indent=1))

    def target(self, work, measured, relation, bound):
        is_met = RELATIONS[relation](float(measured), bound)
        self._targets.append((work, measured, f"{relation} {bound:g}", "met" if is_met else "MISSED"))

    @contextmanager
    def attempt(self, label):
        """Record an error in the block, and go on after it."""
        try:
            yield
        except Exception as error:
            traceback.print_exc()
            self.failures.append(f"{label}: {type(error).__name__}: {error}")

    def finish(self):
        if self._targets:
            self.table("Targets:", "work", "measured", "target", "result")
        for target in self._targets:
            self.row(*target)
        for failure in self.failures:
            self.write(f"\nFAILED: {failure}")


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1e3 * seconds:.3g} ms"


def mebibytes(count):
    return f"{count / 2**20:,.0f} MiB"


def _text(cell):
    return f"{cell:.5g}" if isinstance(cell, float) else str(cell)
