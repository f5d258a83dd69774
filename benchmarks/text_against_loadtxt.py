"""Time reading coordinate text, with sketchtt and with numpy.loadtxt in turn.

Our time includes checking, sorting and merging the entries into a SparseTensor; loadtxt only parses.
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

from sketchtt.formats import read

SHAPE = (100_000, 50_000, 1_000)
VALUE_FORMATS = {"counts": "{:.0f}", "6 decimals": "{:.6f}", "17 digits": "{:.16e}"}
LINES_AT_A_TIME = 100_000


def write_entries(path: Path, lines: int, value_format: str) -> None:
    """Write entries in random order, which is the dearest for us."""
    rng = np.random.default_rng(0)
    template = "{} {} {} " + value_format + "\n"
    with path.open("w") as stream:
        for start in range(0, lines, LINES_AT_A_TIME):
            count = min(LINES_AT_A_TIME, lines - start)
            columns = [rng.integers(1, size + 1, count).tolist() for size in SHAPE]
            stream.writelines(map(template.format, *columns, rng.uniform(1, 10, count).tolist()))


def seconds(reader, path: Path) -> float:
    start = time.perf_counter()
    reader(path)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    print(f"{arguments.lines:,} lines, median of {arguments.repeats} runs")
    print(f"{'values':<12}{'sketchtt':>10}{'loadtxt':>10}  loadtxt / sketchtt (range)")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "entries.tns"
        for name, value_format in VALUE_FORMATS.items():
            write_entries(path, arguments.lines, value_format)
            runs = [(seconds(read, path), seconds(np.loadtxt, path)) for _ in range(arguments.repeats)]
            ours, theirs = (statistics.median(times) for times in zip(*runs, strict=True))
            ratios = [other / own for own, other in runs]
            print(
                f"{name:<12}{ours:>8.2f} s{theirs:>8.2f} s  "
                f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
            )


if __name__ == "__main__":
    main()
