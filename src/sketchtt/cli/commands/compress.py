"""Compress data into a small .stt file, or into a tensor train to compute with."""

import time
import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from sketchtt import plot
from sketchtt._support.archive import archive_kind
from sketchtt._support.notices import AccuracyWarning
from sketchtt.api.compress import compress
from sketchtt.api.decompose import decompose
from sketchtt.cli import files, options, values
from sketchtt.cli.facts import describe, describe_fit, describe_labels
from sketchtt.cli.messages import report
from sketchtt.engine.planner import METHODS
from sketchtt.io import read
from sketchtt.sketching.hashes import FAMILIES
from sketchtt.sketching.storage import KIND as SKETCH_KIND
from sketchtt.solvers.als.starts import NAMED_STARTS
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train import TensorTrain

_TRAIN_ERRORS = ("tol", "rmse", "psnr")
_STT_GOALS = (*_TRAIN_ERRORS, "max_error", "max_relative_error", "ratio")
_GOALS: tuple[tuple[str, Any, str, str], ...] = (
    ("--tol", values.tolerance, "T", "the relative error to stay within, such as 0.05"),
    ("--rmse", values.size, "E", "the root-mean-square error, in the data's units"),
    ("--psnr", values.size, "DB", "the least peak signal-to-noise ratio, such as 40"),
    ("--max-error", values.limit, "E", "the most by which any cell may be off, or a file of such limits"),
    ("--max-relative-error", values.tolerance, "R", "the same as a share of each cell, such as 0.01"),
    ("--ratio", values.size, "N", "how many times smaller than the data the file must be"),
    ("--bounds", values.bounds, "LOW,HIGH", "the range of decoded values, such as 0,none"),
)
_EXAMPLES = """examples:
  sketchtt compress ocean.nc --max-error 0.05 -o ocean.stt   a small file
  sketchtt compress model.nc --max-error T=0.05,PRECT=1e-9 -o model.stt
  sketchtt compress scene.npy --tol 0.02 -o scene.npz        a train"""


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.epilog = _EXAMPLES
    parser.add_argument("input", type=values.path, metavar="INPUT", help="a data file, a sketch or a train")
    options.add_output(parser, "the file to write")
    parser.add_argument(
        "--format",
        choices=("npz", "stt"),
        help="npz for a train to compute with, or stt for a small file "
        "(default: as the name ends; else stt with an option that only it has; else npz)",
    )
    parser.add_argument(
        "--plot", type=values.output, metavar="FILE", help="also draw the result: PNG, PDF, SVG"
    )
    parser.add_argument(
        "--chunks",
        type=values.chunks,
        metavar="N,N,...",
        help="the sides of a small file's tiles; or time=73",
    )
    options.add_effort(parser)
    options.add_json(parser)
    options.add_progress(parser)
    add = parser.add_argument_group(
        "goal",
        "Give a rank, one kind of error, or both. For a small file, NAME=VALUE,... sets the goals\n"
        "of some variables, and the others stay exact.",
    ).add_argument
    add(
        "--rank",
        type=values.rank,
        metavar="R",
        help="the train's rank, such as 20, or one for each pair of neighbouring axes: 20,20,5; a higher "
        "rank is more accurate and larger; together with an error, the highest rank allowed",
    )
    for option, parse, metavar, meaning in _GOALS:
        add(
            option,
            type=values.by_name(parse, option != "--bounds"),
            action=options.Merging,
            metavar=metavar,
            help=meaning,
        )
    options.add_missing(parser)
    add = parser.add_argument_group("method (only for a train, and seldom needed)").add_argument
    add("--method", choices=list(METHODS), default="auto", metavar="NAME", help="%(choices)s (default: auto)")
    add("--sketch-size", type=values.count, metavar="M", help="rows of a sketch (default: from the ranks)")
    add("--resketch", action="store_true", help="with tt-ts, draw a new sketch for every sweep")
    add("--sigma", type=values.amount, metavar="S", help="how strongly a sweep ties a core to its last value")
    add("--ridge", type=values.amount, metavar="W", help="with gaps, the ridge's weight (default: chosen)")
    add(
        "--weights",
        type=values.path,
        metavar="FILE",
        help="how much each cell counts; with --columns, a column",
    )
    add("--max-sweeps", type=values.count, metavar="N", help="the most sweeps to run (default: 100)")
    add("--init", type=_start, metavar="START", help="where sweeps begin: random, zeros or a saved train")
    options.add_sketching(parser)
    options.add_reading(parser)


def run(args: Namespace) -> None:
    """Compress the input, save the result and report on it."""
    by_name = [name for name in _TRAIN_ERRORS if isinstance(getattr(args, name), dict)]
    only_stt = _given(args, "max_error", "max_relative_error", "ratio", "bounds", "chunks", *by_name)
    if args.format == "npz" and only_stt:
        raise options.UsageError(f"{only_stt[0]} needs --format stt")
    is_stt = args.format == "stt" if args.format else bool(only_stt) or args.output.suffix.lower() == ".stt"
    (_check_stt_options if is_stt else _check_train_options)(args)
    outputs = [args.output, args.plot] if args.plot else [args.output]
    limits = args.max_error.values() if isinstance(args.max_error, dict) else [args.max_error]
    inputs = files.input_files(args, args.init, args.missing, None if args.columns else args.weights, *limits)
    with files.writing(outputs, inputs, args.force), warnings.catch_warnings():
        # Scripts delete the original after a success, so a missed goal must be a failure.
        warnings.filterwarnings("error", r"\w+=\S+ was not reached", AccuracyWarning)
        (_write_stt if is_stt else _write_train)(args)


def _given(args: Namespace, *names: str) -> list[str]:
    return [f"--{name.replace('_', '-')}" for name in names if getattr(args, name) is not None]


def _check_stt_options(args: Namespace) -> None:
    unused = _given(args, "plot", "sketch_size", "sigma", "ridge", "weights", "max_sweeps", "init")
    unused += ["--method"] * (args.method != "auto") + ["--hashes"] * (args.hashes != FAMILIES[0])
    unused += ["--resketch"] * args.resketch
    if unused:
        raise options.UsageError(f"{unused[0]} applies only to a train, not to an .stt file")
    if not (given := _given(args, "rank", *_STT_GOALS)):
        raise options.UsageError(
            "give a goal: --max-error, --max-relative-error, --rmse, --tol, --psnr, --ratio or --rank"
        )
    plain = _given(args, *(name for name in _STT_GOALS if not isinstance(getattr(args, name), dict)))
    if len(rivals := plain if args.rank is None else given) > 1:
        raise options.UsageError(f"give only one of {' and '.join(rivals)} for an .stt file")


def _write_stt(args: Namespace) -> None:
    files.check_name(args.output, ".stt", "a small file")
    began, opening, goal = (
        time.perf_counter(),
        files.opening_arguments(args),
        options.named(args, *_STT_GOALS),
    )
    if archive_kind(args.input) == SKETCH_KIND:
        raise ValueError(f"{args.input} is a sketch, which gives only a train; end the output with .npz")
    if args.rank is not None:
        # The format chooses its own ranks, so a rank stands for the error that its train has.
        error = decompose(args.input, args.rank, rng=args.seed, **opening).rmse
        goal = {"rmse": error} if error else {"max_error": 0}
    goal |= options.named(args, "bounds", "chunks") | {"max_error": _with_arrays(goal.get("max_error"))}
    compressed = compress(args.input, **goal, effort=args.effort or "default", **opening)
    compressed.save(args.output)
    # The ratio is to a plain array, and a deflated input is smaller than that.
    given_size = {"input_bytes": args.input.stat().st_size if args.input.is_file() else None}
    facts = describe(compressed) | given_size | describe_labels(getattr(compressed, "labels", None))
    report({**facts, "seconds": time.perf_counter() - began, "output": str(args.output)}, args.json)


def _with_arrays(limit: Any) -> Any:
    if isinstance(limit, dict):
        return {name: _with_arrays(each) for name, each in limit.items()}
    return files.read_array(limit) if isinstance(limit, Path) else limit


def _check_train_options(args: Namespace) -> None:
    if args.effort:
        raise options.UsageError("--effort applies only to an .stt file, not to a train")
    errors = _given(args, *_TRAIN_ERRORS)
    if (
        args.rank is None
        and not errors
        and not _given(args, "missing", "weights")
        and not isinstance(args.init, Path)
    ):
        raise options.UsageError(
            "give --rank, --tol or both, as in --rank 20 or --tol 0.05; --rmse or --psnr can replace "
            "--tol, --missing needs neither, and --max-error or --ratio gives a small .stt file"
        )
    if len(errors) > 1:
        raise options.UsageError(f"give only one of {' and '.join(errors)}")


def _write_train(args: Namespace) -> None:
    files.check_name(args.output, ".npz", "a train")
    if args.plot:
        files.check_figure_path(args.plot)
    init = files.load_saved(args.init, TensorTrain) if isinstance(args.init, Path) else args.init
    shared = {"rng": args.seed, **files.running_arguments(args)}
    given = files.read_argument(args, args.shape)
    tuning = options.named(
        args, "method", "sketch_size", "resketch", "sigma", "ridge", "max_sweeps", "hashes"
    )
    tuning["weights"] = args.weights and _read_weights(args, given.values)
    fit = decompose(given, args.rank, **options.named(args, *_TRAIN_ERRORS), init=init, **tuning, **shared)
    fit.save(args.output)
    if args.plot:
        # A sketch or a sparse tensor has no slices to show beside the train's.
        data = given.values if hasattr(given.values, "__getitem__") else None
        files.save_figure(plot.summary(fit, data, missing=shared["missing"]), args.plot)
    written = {"output": str(args.output), "plot": str(args.plot) if args.plot else None}
    report({**describe_fit(fit, args.tol, bool(_given(args, *_TRAIN_ERRORS))), **written}, args.json)


def _read_weights(args: Namespace, data: Any) -> Any:
    """Read another column of a table, or another file in the way that the entries were read."""
    if args.columns:
        table = options.named(args, "columns", "decimal", "date_format")
        return read(args.input, value=str(args.weights), **table)
    return read(
        args.weights, **options.named(args, "shape", "index_base") if isinstance(data, SparseTensor) else {}
    )


def _start(text: str) -> str | Path:
    return text if text in NAMED_STARTS else values.path(text)
