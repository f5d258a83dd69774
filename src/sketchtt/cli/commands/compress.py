"""Compress a data file, a sketch or a train into a train."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from sketchtt import plot
from sketchtt.api.decompose import decompose
from sketchtt.cli import options, values
from sketchtt.cli.facts import describe_fit
from sketchtt.cli.figures import check_figure_path, save_figure
from sketchtt.cli.files import check_outputs, load_saved, read_argument
from sketchtt.cli.messages import report
from sketchtt.formats import read
from sketchtt.planning.route import METHODS
from sketchtt.solvers.als.starts import NAMED_STARTS
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train import TensorTrain


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("input", type=values.path, metavar="INPUT", help="a data file, a sketch or a train")
    options.add_output(parser, "the train to write, an .npz archive")
    parser.add_argument(
        "--plot", type=values.output, metavar="FILE", help="also draw the result: PNG, PDF, SVG"
    )
    options.add_json(parser)
    options.add_progress(parser)
    add = parser.add_argument_group("goal (give a rank, one kind of error, or both)").add_argument
    add("--rank", type=values.rank, metavar="R", help="20, or one for each bond: 20,20,5; with --tol, a cap")
    add("--tol", type=values.tolerance, metavar="T", help="the relative error to stay within, such as 0.05")
    add("--rmse", type=values.size, metavar="E", help="the root-mean-square error, in the data's units")
    add("--psnr", type=values.size, metavar="DB", help="the least peak signal-to-noise ratio, such as 40")
    parser.add_argument_group("gaps").add_argument(
        "--missing",
        type=values.missing,
        metavar="WHAT",
        help="the cells that are unknown, besides those that the file declares: a number, nan, unlisted, "
        "or a file of zeros and ones in which 1 marks a gap",
    )
    add = parser.add_argument_group("method").add_argument
    add("--method", choices=list(METHODS), default="auto", metavar="NAME", help="%(choices)s (default: auto)")
    add("--sketch-size", type=values.count, metavar="M", help="rows of a sketch (default: from the ranks)")
    add("--sigma", type=values.amount, metavar="S", help="a constant proximal weight")
    add("--max-sweeps", type=values.count, metavar="N", help="the most sweeps to run (default: 100)")
    add("--init", type=_start, metavar="START", help="where sweeps begin: random, zeros or a saved train")
    options.add_sketching(parser)
    options.add_reading(parser)


def run(args: Namespace) -> None:
    """Decompose the input, save the train and report on it."""
    is_warm_start = isinstance(args.init, Path)
    errors = [f"--{name}" for name in ("tol", "rmse", "psnr") if getattr(args, name) is not None]
    if args.rank is None and not errors and not is_warm_start:
        raise options.UsageError(
            "give --rank, --tol or both, as in --rank 20 or --tol 0.05; --rmse or --psnr may stand for --tol"
        )
    if len(errors) > 1:
        raise options.UsageError(f"give only one of {' and '.join(errors)}")
    outputs = [args.output, args.plot] if args.plot else [args.output]
    inputs = [name for name in (args.input, args.init, args.missing) if isinstance(name, Path)]
    check_outputs(outputs, inputs, args.force)
    if args.plot:
        check_figure_path(args.plot)
    init = load_saved(args.init, TensorTrain) if is_warm_start else args.init
    missing = _read_mask(args.missing) if isinstance(args.missing, Path) else args.missing
    given = read_argument(args, args.shape)
    fit = decompose(
        given,
        args.rank,
        tol=args.tol,
        rmse=args.rmse,
        psnr=args.psnr,
        missing=missing,
        method=args.method,
        sketch_size=args.sketch_size,
        sigma=args.sigma,
        max_sweeps=args.max_sweeps,
        init=init,
        rng=args.seed,
        workers=args.workers,
        progress=args.progress,
        hashes=args.hashes,
        memory=args.memory,
    )
    fit.save(args.output)
    if args.plot:
        # A sketch or a sparse tensor has no slices to show beside the train's.
        data = given.data if hasattr(given.data, "__getitem__") else None
        save_figure(plot.summary(fit, data, missing=missing), args.plot)
    written = {"output": str(args.output), "plot": str(args.plot) if args.plot else None}
    report({**describe_fit(fit, args.tol, bool(errors)), **written}, args.json)


def _read_mask(path: Path) -> np.ndarray:
    stored = read(path)
    mask = stored.to_array() if isinstance(stored, SparseTensor) else np.asarray(stored)
    if mask.dtype != bool and not np.isin(mask, (0, 1)).all():
        raise ValueError(f"{path} is not a mask: it must hold only 1 for gaps and 0 for known cells")
    return mask.astype(bool, copy=False)


def _start(text: str) -> str | Path:
    return text if text in NAMED_STARTS else values.path(text)
