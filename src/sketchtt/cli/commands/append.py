"""Add the steps of a data file to an .stt file, with the goals that it records."""

import time
from argparse import ArgumentParser, Namespace

from sketchtt._support.permissions import no_more_open_than
from sketchtt.api.archives import append
from sketchtt.cli import files, options, values
from sketchtt.cli.messages import report


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.epilog = "example:\n  sketchtt append year.stt february.nc --dim time"
    parser.add_argument("output", type=values.path, metavar="FILE", help="the .stt file that grows")
    parser.add_argument("input", type=values.path, metavar="INPUT", help="the file with the new steps")
    parser.add_argument(
        "--dim",
        metavar="NAME",
        help="the dimension that grows, or for a plain array its axis (default: the unlimited one, or 0)",
    )
    options.add_effort(parser)
    options.add_pass_over_input(parser)


def run(args: Namespace) -> None:
    """Append, and report the size of the file."""
    began = time.perf_counter()
    files.require_small_file(args.output)
    opening = files.opening_arguments(args)
    with no_more_open_than(files.input_files(args, args.missing)):
        append(args.output, args.input, args.dim, effort=args.effort or "default", **opening)
    facts = {"bytes": args.output.stat().st_size, "seconds": time.perf_counter() - began}
    report(facts | {"output": str(args.output)}, args.json)
