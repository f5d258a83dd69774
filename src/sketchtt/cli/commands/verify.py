"""Check that an .stt file holds everything in its original, within its goals."""

from argparse import ArgumentParser, Namespace

from sketchtt.api.archives import verify
from sketchtt.cli import files, options, values
from sketchtt.cli.messages import report, tell


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.epilog = "example:\n  sketchtt verify model.nc model.stt && rm model.nc"
    parser.add_argument(
        "input", type=values.path, metavar="ORIGINAL", help="the file that was compressed or appended"
    )
    parser.add_argument("stored", type=values.path, metavar="FILE", help="the .stt file")
    options.add_pass_over_input(parser)


def run(args: Namespace) -> None:
    """Compare the files, and fail with a line for each fault."""
    files.require_small_file(args.stored)
    found = verify(args.input, args.stored, **files.opening_arguments(args))
    for problem in found.problems:
        tell(problem)
    if not found:
        raise ValueError(f"{args.stored} cannot replace {args.input}")
    errors = {
        path: {"max_error": error, "rmse": found.rmse[path]}
        for path, error in found.max_error.items()
        if error
    }
    report({"verified": True, "variables": len(found.max_error), "approximate": errors}, args.json)
