"""Repeat the experiments of Chen, Jiang, Yu and Qi, and print each result beside the claim that it checks."""

import argparse
import sys
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
EXPERIMENTS = ("synthetic", "functions", "photo", "pines", "video", "sizes", "timing")


def parse_arguments():
    parser = argparse.ArgumentParser(prog="python benchmarks/paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="toy sizes, which check the code and no claim")
    parser.add_argument(
        "--only", nargs="+", choices=EXPERIMENTS, metavar="NAME", help=f"some of: {', '.join(EXPERIMENTS)}"
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="for the figures (docs/figures; build/paper with --quick)"
    )
    parser.add_argument("--workers", type=int, metavar="N", help="threads (one for each core)")
    arguments = parser.parse_args()
    if arguments.workers is not None and arguments.workers < 1:
        parser.error("--workers must be at least 1")
    arguments.out = arguments.out or ROOT / ("build/paper" if arguments.quick else "docs/figures")
    return arguments


def main():
    options = parse_arguments()
    options.out.mkdir(parents=True, exist_ok=True)
    # The data comes from benchmarks/cases.py.
    sys.path.append(str(ROOT / "benchmarks"))
    sys.stdout.reconfigure(encoding="utf-8", line_buffering=True)
    if options.quick:
        print("Toy sizes: these verdicts say nothing about the paper.\n")
    names = options.only or EXPERIMENTS
    for name in names:
        experiment = import_module(name)
        if len(names) > 1:
            print(f"## {experiment.__doc__.splitlines()[0]}\n")
        experiment.run(options)


if __name__ == "__main__":
    main()
