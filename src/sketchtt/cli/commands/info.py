"""Describe an .stt file, a train, a sketch or a data file."""

from argparse import ArgumentParser, Namespace

from sketchtt.api.compressed_dataset import CompressedDataset, public_form
from sketchtt.cli import options, values
from sketchtt.cli.facts import describe, describe_labels
from sketchtt.cli.files import read_argument
from sketchtt.cli.messages import report
from sketchtt.io.variable import Variable
from sketchtt.stt.file import is_stt, open_file


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("input", type=values.path, metavar="FILE", help="the file to describe")
    options.add_json(parser)
    options.add_reading(parser)


def run(args: Namespace) -> None:
    """Open the file and report on it."""
    if is_stt(args.input):
        file = open_file(args.input)
        if args.key and args.key not in (whole := CompressedDataset(file)):
            raise ValueError(
                f"{args.input} has no variable {args.key!r}; it has {', '.join(map(repr, whole))}"
            )
        stored = whole[args.key] if args.key else public_form(file)
        given = Variable(stored, getattr(stored, "labels", None))
    else:
        given = read_argument(args, args.shape)
    report({**describe(given.values, given.gaps), **describe_labels(given.labels)}, args.json)
