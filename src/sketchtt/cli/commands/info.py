"""Describe an .stt file, a train, a sketch or a data file."""

from argparse import ArgumentParser, Namespace

from sketchtt.cli import options, values
from sketchtt.cli.facts import describe, describe_labels
from sketchtt.cli.files import read_argument
from sketchtt.cli.messages import report


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("input", type=values.path, metavar="FILE", help="the file to describe")
    options.add_json(parser)
    options.add_reading(parser)


def run(args: Namespace) -> None:
    """Open the file and report on it."""
    given = read_argument(args, args.shape)
    report({**describe(given.values, given.gaps), **describe_labels(given.labels)}, args.json)
