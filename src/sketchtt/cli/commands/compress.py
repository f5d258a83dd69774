"""Compress data into a small .stt file, or into a tensor train to compute with."""

import time
import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import numpy as np

from sketchtt import plot
from sketchtt._support.notices import AccuracyWarning
from sketchtt.api.compress import compress
from sketchtt.api.decompose import decompose
from sketchtt.cli import files, options, values
from sketchtt.cli.facts import describe, describe_fit, describe_labels
from sketchtt.cli.messages import report
from sketchtt.coding.levels import LEVELS
from sketchtt.engine.planner import METHODS
from sketchtt.io import read
from sketchtt.sketching.hashes import FAMILIES
from sketchtt.sketching.sketch import Sketch
from sketchtt.solvers.als.starts import NAMED_STARTS
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train import TensorTrain

_TRAIN_ERRORS = ("tol", "rmse", "psnr")
_STT_GOALS = (*_TRAIN_ERRORS, "max_error", "ratio")
_EXAMPLES = """examples:
  sketchtt compress ocean.nc --max-error 0.05 -o ocean.stt   a small file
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
        "(default: as the name ends; else stt with --max-error, --ratio or --bounds; else npz)",
    )
    parser.add_argument(
        "--plot", type=values.output, metavar="FILE", help="also draw the result: PNG, PDF, SVG"
    )
    parser.add_argument(
        "--effort",
        choices=LEVELS,
        help="for a small file: fast only predicts cells from their neighbours, default builds a train where "
        "a sample says that it pays, and best tries both and keeps the smaller",
    )
    options.add_json(parser)
    options.add_progress(parser)
    add = parser.add_argument_group("goal (give a rank, one kind of error, or both)").add_argument
    add(
        "--rank",
        type=values.rank,
        metavar="R",
        help="the train's rank, such as 20, or one for each pair of neighbouring axes: 20,20,5; a higher "
        "rank is more accurate and larger; together with an error, the highest rank allowed",
    )
    add("--tol", type=values.tolerance, metavar="T", help="the relative error to stay within, such as 0.05")
    add("--rmse", type=values.size, metavar="E", help="the root-mean-square error, in the data's units")
    add("--psnr", type=values.size, metavar="DB", help="the least peak signal-to-noise ratio, such as 40")
    add("--max-error", type=values.amount, metavar="E", help="the most by which any cell may be off")
    add(
        "--ratio", type=values.size, metavar="N", help="how many times smaller than the data the file must be"
    )
    add(
        "--bounds", type=values.bounds, metavar="LOW,HIGH", help="the range of decoded values, such as 0,none"
    )
    parser.add_argument_group("gaps").add_argument(
        "--missing",
        type=values.missing,
        metavar="WHAT",
        help="the cells that are unknown, besides those that the file declares: a number, nan, unlisted, "
        "or a file of zeros and ones in which 1 marks a gap",
    )
    add = parser.add_argument_group("method (only for a train, and seldom needed)").add_argument
    add("--method", choices=list(METHODS), default="auto", metavar="NAME", help="%(choices)s (default: auto)")
    add("--sketch-size", type=values.count, metavar="M", help="rows of a sketch (default: from the ranks)")
    add("--sigma", type=values.amount, metavar="S", help="how strongly a sweep ties a core to its last value")
    add("--max-sweeps", type=values.count, metavar="N", help="the most sweeps to run (default: 100)")
    add("--init", type=_start, metavar="START", help="where sweeps begin: random, zeros or a saved train")
    options.add_sketching(parser)
    options.add_reading(parser)


def run(args: Namespace) -> None:
    """Compress the input, save the result and report on it."""
    only_stt = _given(args, "max_error", "ratio", "bounds")
    if args.format == "npz" and only_stt:
        raise options.UsageError(f"{only_stt[0]} needs --format stt")
    is_stt = args.format == "stt" if args.format else bool(only_stt) or args.output.suffix.lower() == ".stt"
    (_check_stt_options if is_stt else _check_train_options)(args)
    outputs = [args.output, args.plot] if args.plot else [args.output]
    inputs = files.input_files(args, args.init, args.missing)
    with files.writing(outputs, inputs, args.force), warnings.catch_warnings():
        # Scripts delete the original after a success, so a missed goal must be a failure.
        warnings.filterwarnings("error", r"\w+=\S+ was not reached", AccuracyWarning)
        (_write_stt if is_stt else _write_train)(args)


def _given(args: Namespace, *names: str) -> list[str]:
    return [f"--{name.replace('_', '-')}" for name in names if getattr(args, name) is not None]


def _check_stt_options(args: Namespace) -> None:
    unused = _given(args, "plot", "sketch_size", "sigma", "max_sweeps", "init")
    unused += ["--method"] * (args.method != "auto") + ["--hashes"] * (args.hashes != FAMILIES[0])
    if unused:
        raise options.UsageError(f"{unused[0]} applies only to a train, not to an .stt file")
    if len(given := _given(args, "rank", *_STT_GOALS)) != 1:
        raise options.UsageError(
            f"give only one of {' and '.join(given)} for an .stt file"
            if given
            else "give a goal: --max-error, --rmse, --tol, --psnr, --ratio or --rank"
        )


def _write_stt(args: Namespace) -> None:
    files.check_name(args.output, ".stt", "a small file")
    began, data = time.perf_counter(), files.read_argument(args, args.shape)
    if isinstance(data.values, Sketch):
        raise ValueError(f"{args.input} is a sketch, which gives only a train; end the output with .npz")
    shared, goal = _shared_arguments(args), options.named(args, *_STT_GOALS)
    if args.rank is not None:
        # The format chooses its own ranks, so a rank stands for the error that its train has.
        error = decompose(data, args.rank, **shared).rmse
        goal = {"rmse": error} if error else {"max_error": 0}
    compressed = compress(data, **goal, bounds=args.bounds, effort=args.effort or "default", **shared)
    compressed.save(args.output)
    # The ratio is to a plain array, and a packed or compressed input is smaller than that.
    given_size = {"input_bytes": args.input.stat().st_size if args.input.is_file() else None}
    facts = describe(compressed) | given_size | describe_labels(compressed.labels)
    report({**facts, "seconds": time.perf_counter() - began, "output": str(args.output)}, args.json)


def _check_train_options(args: Namespace) -> None:
    if args.effort:
        raise options.UsageError("--effort applies only to an .stt file, not to a train")
    errors = _given(args, *_TRAIN_ERRORS)
    if args.rank is None and not errors and not isinstance(args.init, Path):
        raise options.UsageError(
            "give --rank, --tol or both, as in --rank 20 or --tol 0.05; --rmse or --psnr can replace "
            "--tol, and --max-error or --ratio gives a small .stt file"
        )
    if len(errors) > 1:
        raise options.UsageError(f"give only one of {' and '.join(errors)}")


def _write_train(args: Namespace) -> None:
    files.check_name(args.output, ".npz", "a train")
    if args.plot:
        files.check_figure_path(args.plot)
    init = files.load_saved(args.init, TensorTrain) if isinstance(args.init, Path) else args.init
    shared = _shared_arguments(args)
    given = files.read_argument(args, args.shape)
    tuning = options.named(args, "method", "sketch_size", "sigma", "max_sweeps", "hashes")
    fit = decompose(given, args.rank, **options.named(args, *_TRAIN_ERRORS), init=init, **tuning, **shared)
    fit.save(args.output)
    if args.plot:
        # A sketch or a sparse tensor has no slices to show beside the train's.
        data = given.values if hasattr(given.values, "__getitem__") else None
        files.save_figure(plot.summary(fit, data, missing=shared["missing"]), args.plot)
    written = {"output": str(args.output), "plot": str(args.plot) if args.plot else None}
    report({**describe_fit(fit, args.tol, bool(_given(args, *_TRAIN_ERRORS))), **written}, args.json)


def _shared_arguments(args: Namespace) -> dict[str, Any]:
    """Return those that both `compress` and `decompose` take."""
    missing = _read_mask(args.missing) if isinstance(args.missing, Path) else args.missing
    return {"missing": missing, "rng": args.seed, **options.named(args, "workers", "progress", "memory")}


def _read_mask(path: Path) -> np.ndarray:
    stored = read(path)
    mask = stored.to_array() if isinstance(stored, SparseTensor) else np.asarray(stored)
    if mask.dtype != bool and not np.isin(mask, (0, 1)).all():
        raise ValueError(f"{path} is not a mask: it must hold only 1 for gaps and 0 for known cells")
    return mask.astype(bool, copy=False)


def _start(text: str) -> str | Path:
    return text if text in NAMED_STARTS else values.path(text)
