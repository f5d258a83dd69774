"""Compare sketchtt with its peers, its targets and the machine's limits, print tables and draw charts.

The exit status is 1 if a measurement failed to run. A missed target is only reported.
"""

import argparse
import os
import sys
import time
from importlib import import_module
from pathlib import Path

BENCHMARKS = Path(__file__).resolve().parents[1]
SECTIONS = (
    "dense",
    "tolerance",
    "codec",
    "small-files",
    "large-file",
    "whole-files",
    "zarr-stores",
    "small",
    "limits",
    "one-pass",
    "sparse",
    "gaps",
    "completion",
    "out-of-core",
    "auto",
    "train",
    "cross",
    "equations",
    "text",
)


def parse_options():
    parser = argparse.ArgumentParser(prog="python benchmarks/compare", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small inputs, once: only shows that it runs")
    parser.add_argument(
        "--slow", action="store_true", help="also run the peers that take minutes on the video"
    )
    parser.add_argument(
        "--only", nargs="+", choices=SECTIONS, default=SECTIONS, metavar="SECTION", help=", ".join(SECTIONS)
    )
    parser.add_argument("--redraw", action="store_true", help="only draw the charts of an earlier run again")
    parser.add_argument(
        "--out",
        type=Path,
        default=BENCHMARKS.parent / "build" / "compare",
        metavar="DIR",
        help="for the tables and the charts",
    )
    return parser.parse_args()


def main():
    options = parse_options()
    # These hold OpenBLAS, and so the peers, to old instructions. It reads them when NumPy is imported.
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
        os.environ.pop(name, None)
    # In place of this folder, whose module names would hide installed packages.
    sys.path[0] = str(BENCHMARKS)
    from compare.charts import draw_charts

    failures = 0 if options.redraw else measure(options)
    draw_charts(options.out)
    return 1 if failures else 0


def measure(options):
    """Run the sections, and return how many measurements failed."""
    from compare.machine import describe_machine
    from compare.report import Report

    options.out.mkdir(parents=True, exist_ok=True)
    Report(options.out / "machine.md").write(describe_machine())
    if options.quick:
        print("\nA quick run uses toy inputs, so its figures and verdicts mean nothing.")
    failures = 0
    for section in options.only:
        began = time.perf_counter()
        report = Report(options.out / f"{section}.md")
        report.write(f"\n## {section}")
        with report.attempt(section):
            import_module(f"compare.{section.replace('-', '_')}").run(report, options)
        report.finish()
        failures += len(report.failures)
        print(f"\n({section} took {time.perf_counter() - began:.0f} s)", flush=True)
    return failures


if __name__ == "__main__":
    sys.exit(main())
