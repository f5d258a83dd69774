"""Add sketches of parts into the sketch of the whole."""

import warnings
from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path

from sketchtt.cli import options, values
from sketchtt.cli.facts import describe
from sketchtt.cli.files import check_name, load_saved, writing
from sketchtt.cli.messages import report
from sketchtt.sketching.sketch import Sketch


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "inputs", type=values.path, nargs="+", metavar="SKETCH", help="sketches of one shape, size and seed"
    )
    options.add_output(parser, "the sketch to write")
    options.add_json(parser)


def run(args: Namespace) -> None:
    """Sum the sketches, holding two at a time."""
    with writing([args.output], args.inputs, args.force):
        check_name(args.output, ".npz", "a sketch")
        total = _sum_of(args.inputs)
        total.save(args.output)
    report({**describe(total), "output": str(args.output)}, args.json)


def _sum_of(paths: list[Path]) -> Sketch:
    for path, times in Counter(path.resolve(strict=True) for path in paths).items():
        if times > 1:
            warnings.warn(f"{path} is named {times} times, and is added as often", stacklevel=1)
    first, *others = paths
    total = load_saved(first, Sketch)
    for path in others:
        part = load_saved(path, Sketch)
        try:
            total += part
        except ValueError as error:
            raise ValueError(f"{first} and {path}: {error}") from error
        del part
    return total
