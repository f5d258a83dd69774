"""Read a data file once into a sketch, to merge or compress later."""

import math
import time
import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from sketchtt._support.progress import Progress
from sketchtt._support.signals import uninterrupted
from sketchtt._support.threads import resolve_workers
from sketchtt.cli import options, values
from sketchtt.cli.checkpoint import (
    Checkpoint,
    checkpoint_path,
    identify_job,
    read_checkpoint,
    write_checkpoint,
)
from sketchtt.cli.facts import describe
from sketchtt.cli.files import check_name, check_outputs, input_files, read_argument, writing
from sketchtt.cli.messages import report, tell
from sketchtt.io.opening import open_variable
from sketchtt.io.raw import is_raw
from sketchtt.sketching.sketch import Sketch, place_block
from sketchtt.sources.dense.blockwise import BlockSource
from sketchtt.sources.opening import default_budget, open_source
from sketchtt.sparse_tensor import SparseTensor
from sketchtt.train import TensorTrain

_JOB_OPTIONS = ("rank", "sketch_size", "shape", "offset", "seed", "hashes", *options.READING)


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("input", type=values.path, metavar="INPUT", help="a data file")
    options.add_output(parser, "the sketch to write, an .npz archive")
    parser.add_argument(
        "--checkpoint-seconds",
        type=values.amount,
        default=30.0,
        metavar="S",
        help="time between checkpoints, from which the same command resumes (default: 30)",
    )
    options.add_json(parser)
    options.add_progress(parser)
    add = parser.add_argument_group("size").add_argument
    add("--rank", type=values.rank, metavar="R", help="the ranks to size the sketch for (default: 20)")
    add("--sketch-size", type=values.count, metavar="M", help="the rows of an inner mode's sketch")
    add = parser.add_argument_group("one part of a larger tensor").add_argument
    add("--shape", type=values.open_shape, metavar="N,N,...", help="the whole shape; one size may be 'open'")
    add("--offset", type=values.offset, metavar="I,I,...", help="the index of the part's first cell, from 0")
    options.add_sketching(parser)
    options.add_reading(parser, with_shape=False)


def run(args: Namespace) -> None:
    """Sketch the input, going on from a checkpoint if there is one."""
    if args.offset and not args.shape:
        raise options.UsageError("--offset needs --shape, the shape of the whole tensor")
    inputs, path = input_files(args), checkpoint_path(args.output)
    with writing([args.output], inputs, args.force):
        check_name(args.output, ".npz", "a sketch")
        check_outputs([path], inputs, force=True)
        sketch = _write_sketch(inputs, path, args)
    report({**describe(sketch), "output": str(args.output)}, args.json)


def _write_sketch(inputs: list[Path], path: Path, args: Namespace) -> Sketch:
    """Sketch the input and save the result, with a checkpoint at `path` until then."""
    job = identify_job(args.input, inputs, path, {name: getattr(args, name) for name in _JOB_OPTIONS})
    state = _resumed(path, job, args)
    data = read_argument(args, args.shape if is_raw(args.input, args.dtype) else None).values
    if isinstance(data, TensorTrain | Sketch):
        raise ValueError(
            f"{args.input} is already a {describe(data)['kind']}; give it to 'sketchtt compress'"
        )
    if state is None:
        empty = Sketch(
            args.shape or data.shape, args.sketch_size, rank=args.rank, rng=args.seed, hashes=args.hashes
        )
        state = Checkpoint(job, empty, args.memory or default_budget())
    try:
        _add_input(data, state, path, args)
        state.sketch.save(args.output)
    except KeyboardInterrupt:
        if state.blocks_done:
            with uninterrupted():
                write_checkpoint(path, state)
                tell(f"saved {path}; run the same command again to resume")
        raise
    path.unlink(missing_ok=True)
    return state.sketch


def _resumed(path: Path, job: dict[str, Any], args: Namespace) -> Checkpoint | None:
    if not path.exists():
        return None
    try:
        return read_checkpoint(path, job, args.memory)
    except ValueError as error:
        if not args.force:
            raise ValueError(f"{error}; delete it or pass --force to start again") from error
        warnings.warn(f"{error}; starting again", stacklevel=1)
        return None


def _add_input(data: Any, state: Checkpoint, path: Path, args: Namespace) -> None:
    """Add the blocks that `state` lacks. Whenever a signal gets through, `state` is fit to be saved."""
    workers = resolve_workers(args.workers)
    corner, _ = place_block(state.sketch.shape, tuple(data.shape), args.offset)
    if isinstance(data, SparseTensor):
        state.sketch.add(data, corner, workers=workers)
        return
    cells = math.prod(data.shape)
    if state.blocks_done:
        tell(f"resuming from {path} at {state.cells_done / cells:.0%}")
    with Progress(args.progress) as progress:
        source = open_source(open_variable(data, takes_gaps=False), state.memory, workers, progress)
        assert isinstance(source, BlockSource)
        progress.stage("sketching", cells)
        progress.advance(state.cells_done)
        saved_at = time.monotonic()
        for start, block in source.blocks(state.blocks_done):
            with uninterrupted():
                state.sketch.add(block, [a + b for a, b in zip(start, corner, strict=True)], workers=workers)
                state.blocks_done += 1
                state.cells_done += block.size
            progress.advance(block.size)
            if state.cells_done < cells and time.monotonic() - saved_at >= args.checkpoint_seconds:
                write_checkpoint(path, state)
                saved_at = time.monotonic()
    # Another release may cut the same input into other blocks.
    if state.cells_done != cells:
        path.unlink(missing_ok=True)
        raise ValueError(
            f"{path} did not fit the blocks of {args.input}, and is removed; run the command again"
        )
