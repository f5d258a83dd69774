"""Compress a data file, a sketch or a train into a train."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from sketchtt import plot
from sketchtt.api.decompose import decompose
from sketchtt.cli import options, values
from sketchtt.cli.facts import describe_fit
from sketchtt.cli.figures import check_figure_path, save_figure
from sketchtt.cli.files import check_outputs, load_saved, read_argument
from sketchtt.cli.messages import report
from sketchtt.planning.route import METHODS
from sketchtt.solvers.als.starts import NAMED_STARTS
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
    add = parser.add_argument_group("goal (give one or both)").add_argument
    add("--rank", type=values.rank, metavar="R", help="20, or one for each bond: 20,20,5; with --tol, a cap")
    add("--tol", type=values.tolerance, metavar="T", help="the relative error to stay within, such as 0.05")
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
    if args.rank is None and args.tol is None and not is_warm_start:
        raise options.UsageError("give --rank, --tol or both, as in --rank 20 or --tol 0.05")
    outputs = [args.output, args.plot] if args.plot else [args.output]
    check_outputs(outputs, [args.input, args.init] if is_warm_start else [args.input], args.force)
    if args.plot:
        check_figure_path(args.plot)
    init = load_saved(args.init, TensorTrain) if is_warm_start else args.init
    data = read_argument(args, args.shape)
    fit = decompose(
        data,
        args.rank,
        tol=args.tol,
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
    fit.train.save(args.output)
    if args.plot:
        # A sketch or a sparse tensor has no slices to show beside the train's.
        save_figure(plot.summary(fit, data if hasattr(data, "__getitem__") else None), args.plot)
    written = {"output": str(args.output), "plot": str(args.plot) if args.plot else None}
    report({**describe_fit(fit, args.tol), **written}, args.json)


def _start(text: str) -> str | Path:
    return text if text in NAMED_STARTS else values.path(text)
