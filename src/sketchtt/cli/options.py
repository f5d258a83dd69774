"""The parser, and the options that several commands share."""

import re
from argparse import Action, ArgumentParser, BooleanOptionalAction, Namespace, RawDescriptionHelpFormatter
from typing import Any, NoReturn

from sketchtt.cli import values
from sketchtt.coding.levels import LEVELS
from sketchtt.sketching.hashes import FAMILIES

# What `add_reading` declares, besides the shape.
READING = ("key", "index_base", "decimal", "dtype", "columns", "value", "date_format")


class UsageError(Exception):
    """The command line is wrong, whatever the files hold."""


class Parser(ArgumentParser):
    """Raises its errors, and takes no abbreviations, which a new option could make ambiguous."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=RawDescriptionHelpFormatter, **settings)
        # Before Python 3.13, a value such as -1e20 would be taken for an option.
        self._negative_number_matcher = re.compile(r"-\.?\d|-inf(,|$)")

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see '{self.prog} --help')")


class Merging(Action):
    """An option that names variables may be repeated."""

    def __call__(
        self, parser: ArgumentParser, args: Namespace, value: Any, option: str | None = None
    ) -> None:
        earlier = getattr(args, self.dest)
        if earlier is not None and isinstance(earlier, dict) != isinstance(value, dict):
            parser.error(f"give {option} either one value, or values for variables by name")
        setattr(args, self.dest, earlier | value if isinstance(earlier, dict) else value)


def named(args: Namespace, *names: str) -> dict[str, Any]:
    """Return options as keyword arguments for the library, which calls them by the same names."""
    return {name: getattr(args, name) for name in names}


def add_output(parser: ArgumentParser, what: str, default: str | None = None) -> None:
    """Add ``--output`` and ``--force``."""
    parser.add_argument(
        "-o",
        "--output",
        type=values.output,
        required=default is None,
        default=default,
        metavar="FILE",
        help=what,
    )
    parser.add_argument("--force", action="store_true", help="replace files that exist")


def add_json(parser: ArgumentParser) -> None:
    """Add ``--json``."""
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")


def add_progress(parser: ArgumentParser) -> None:
    """Add ``--progress`` and ``--no-progress``."""
    parser.add_argument(
        "--progress", action=BooleanOptionalAction, help="show a bar (default: on long work in a terminal)"
    )


def add_effort(parser: ArgumentParser) -> None:
    """Add ``--effort``."""
    parser.add_argument(
        "--effort",
        choices=LEVELS,
        help="for a small file: fast only predicts cells from their neighbours, default builds a train where "
        "a sample says that it pays, and best tries both and keeps the smaller",
    )


def add_missing(parser: ArgumentParser) -> None:
    """Add ``--missing``."""
    parser.add_argument_group("gaps").add_argument(
        "--missing",
        type=values.missing,
        metavar="WHAT",
        help="the cells that are unknown, besides those that the file declares: a number, nan, unlisted, "
        "or a file of zeros and ones in which 1 marks a gap",
    )


def add_resources(parser: ArgumentParser) -> None:
    """Add the options of every command that passes over data."""
    group = parser.add_argument_group("resources")
    group.add_argument(
        "--workers", type=values.workers, metavar="N", help="threads (default: one for each core)"
    )
    add_memory(group)


def add_memory(parser: Any) -> None:
    """Add ``--memory`` to a parser or one of its groups."""
    parser.add_argument(
        "--memory", type=values.memory, metavar="SIZE", help="budget for working in blocks (default: 512MiB)"
    )


def add_sketching(parser: ArgumentParser) -> None:
    """Add the options of every command that may sketch data."""
    add = parser.add_argument_group("randomness").add_argument
    add("--seed", "--rng", type=values.seed, default=0, metavar="N", help="the random seed (default: 0)")
    add("--hashes", choices=FAMILIES, default=FAMILIES[0], help="the family of hashes (default: %(default)s)")
    add_resources(parser)


def add_reading(parser: ArgumentParser, with_shape: bool = True) -> None:
    """Add the options of `sketchtt.read`."""
    add = parser.add_argument_group("reading a data file").add_argument
    add("--key", metavar="NAME", help="the array to take from a file that holds several")
    if with_shape:
        add("--shape", type=values.shape, metavar="N,N,...", help="the shape of raw or coordinate data")
    add("--dtype", metavar="TYPE", help="the type of the numbers in a raw file, such as float32")
    add("--index-base", type=values.index_base, metavar="B", help="the first index in sparse text: 0 or 1")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark of text: '.' or ','")
    add(
        "--columns",
        type=values.names,
        metavar="A,B,...",
        help="a table's columns of labels, one for each axis",
    )
    add("--value", metavar="NAME", help="a table's column of values")
    add("--date-format", metavar="FORMAT", help="how a table writes its dates, such as %%d/%%m/%%Y")


def add_pass_over_input(parser: ArgumentParser) -> None:
    """Add the options of a command that reads a data file beside an .stt file and reports on it."""
    add_json(parser)
    add_progress(parser)
    add_missing(parser)
    add_resources(parser)
    add_reading(parser)
