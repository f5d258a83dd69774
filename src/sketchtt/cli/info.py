"""Describe a train, a sketch or a data file."""

from argparse import ArgumentParser, Namespace

from . import options, values
from .facts import describe
from .files import open_input
from .messages import report


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("input", type=values.path, metavar="FILE", help="the file to describe")
    options.add_json(parser)
    options.add_reading(parser)


def run(args: Namespace) -> None:
    """Open the file and report on it."""
    report(describe(open_input(args, args.shape)), args.json)
