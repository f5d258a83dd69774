"""Run one command, and turn whatever ends it into a line of text and an exit code."""

import os
import sys
import warnings
from collections.abc import Sequence

from sketchtt import __version__
from sketchtt.cli.commands import compress, demo, expand, info, merge, sketch
from sketchtt.cli.messages import tell
from sketchtt.cli.options import Parser, UsageError
from sketchtt.cli.signals import Terminated, termination_as_exception

_COMMANDS = {
    "compress": compress,
    "info": info,
    "expand": expand,
    "sketch": sketch,
    "merge": merge,
    "demo": demo,
}
_FAILURE, _USAGE = 1, 2
# A shell reports 128 more than the number of the signal that ended a process, such as SIGINT or SIGPIPE.
_SIGNALLED, _INTERRUPTED, _CLOSED_PIPE = 128, 130, 141
_EXPECTED_ERRORS = (ValueError, TypeError, OSError, ImportError, MemoryError, OverflowError, Warning)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line `argv`, by default this process's, and return the exit code."""
    try:
        with warnings.catch_warnings(), termination_as_exception():
            warnings.showwarning = lambda message, *where, **more: tell(f"warning: {message}")
            _run(argv)
            _flush_output()
    except UsageError as error:
        tell(f"error: {error}")
        return _USAGE
    except Terminated as ending:
        tell("terminated")
        return _SIGNALLED + ending.number
    except KeyboardInterrupt:
        tell("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        _drop_unwritten_output()
        return _CLOSED_PIPE
    except Exception as error:
        _drop_unwritten_output()
        tell(f"error: {_explain(error)}")
        return _FAILURE
    return 0


def _run(argv: Sequence[str] | None) -> None:
    parser = Parser(prog="sketchtt", description="Compress large arrays to an error that you choose.")
    parser.add_argument("--version", action="version", version=f"sketchtt {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND")
    for name, module in _COMMANDS.items():
        module.add_arguments(commands.add_parser(name, help=module.__doc__, description=module.__doc__))
    try:
        args = parser.parse_args(argv)
    except SystemExit:  # after --help or --version
        return
    if args.command is None:
        parser.error(f"give a command: {', '.join(_COMMANDS)}")
    _COMMANDS[args.command].run(args)


def _flush_output() -> None:
    try:
        print(end="", flush=True)
    except OSError as error:
        raise OSError(error.errno, error.strerror, "standard output") from None


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, _EXPECTED_ERRORS) and str(error):
        return str(error)
    return f"{type(error).__name__}: {' '.join(str(error).splitlines())}".removesuffix(": ")


def _drop_unwritten_output() -> None:
    """Keep the interpreter from meeting the same write error again as it exits."""
    try:
        print(end="", flush=True)
    except OSError:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
