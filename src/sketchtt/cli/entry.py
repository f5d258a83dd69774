"""Run one command, and turn whatever ends it into a line of text and an exit code."""

import warnings
from collections.abc import Sequence

from sketchtt import __version__
from sketchtt._support.signals import Terminated, termination_as_exception
from sketchtt.cli.commands import append, compress, demo, expand, info, merge, sketch, verify
from sketchtt.cli.messages import show, tell
from sketchtt.cli.options import Parser, UsageError

_COMMANDS = {
    "compress": compress,
    "verify": verify,
    "append": append,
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
        return _CLOSED_PIPE
    except Exception as error:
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
        show("")  # reports a failure to write what argparse printed
        return
    if args.command is None:
        parser.error(f"give a command: {', '.join(_COMMANDS)}")
    _COMMANDS[args.command].run(args)


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, _EXPECTED_ERRORS) and str(error):
        return str(error)
    return f"{type(error).__name__}: {' '.join(str(error).splitlines())}".removesuffix(": ")
