"""Write an .stt file or a train out as NetCDF, an array, an image or a video."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from sketchtt._support.progress import Progress
from sketchtt.cli import options, values
from sketchtt.cli.files import checked_kind, writing
from sketchtt.cli.messages import report
from sketchtt.io.datasets.roles import choose_variable, only
from sketchtt.io.saved import read_saved
from sketchtt.io.small_files.error_notes import with_error_notes
from sketchtt.io.small_files.reading import dataset_in, reader_of
from sketchtt.io.writers import takes_whole, write_dataset, write_expanded
from sketchtt.stt.cache import TileCache
from sketchtt.stt.file import is_stt, open_file
from sketchtt.train import TensorTrain
from sketchtt.train.gaps.gap_map import Blanked


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("input", type=values.path, metavar="INPUT", help="an .stt file or a saved train")
    options.add_output(
        parser, "the file to write: .npy, .nc, .tif, .png, .jpg, .mp4, .mov, .webm, .mkv or .avi"
    )
    parser.add_argument(
        "--fill-gaps", action="store_true", help="write a train's predictions where its data had gaps"
    )
    parser.add_argument("--key", metavar="NAME", help="the one variable to write, with what it needs")
    options.add_memory(parser)
    options.add_json(parser)
    options.add_progress(parser)


def run(args: Namespace) -> None:
    """Expand the input block by block."""
    with writing([args.output], [args.input], args.force), Progress(args.progress) as progress:
        shape = (_expand_stt if is_stt(args.input) else _expand_train)(args, progress)
    report({"shape": shape, "bytes": args.output.stat().st_size, "output": str(args.output)}, args.json)


def _expand_stt(args: Namespace, progress: Progress) -> tuple[int, ...] | None:
    """Return the shape of the main variable, if there is one."""
    file = open_file(args.input, is_lazy=True)
    file = replace(file, cache=TileCache(args.memory // 4)) if args.memory else file
    dataset = dataset_in(file)
    is_whole = takes_whole(dataset, args.output)
    variable = choose_variable(dataset, args.key) if args.key or not (is_whole or dataset.main) else None
    dataset = only(dataset, variable) if variable else dataset
    main = next((each for each in dataset.variables if each.path == dataset.main), None)
    if args.fill_gaps and any(array.header.has_gaps or array.header.has_fills for array in file.arrays):
        raise ValueError(f"{args.input} holds no predictions for --fill-gaps; compress it to a train first")
    if main is None or is_whole:
        write_dataset(with_error_notes(dataset, file), args.output, progress, args.memory)
    else:
        write_expanded(reader_of(main), args.output, progress, memory=args.memory)
    return main.shape if main else None


def _expand_train(args: Namespace, progress: Progress) -> tuple[int, ...]:
    given = read_saved(args.input, args.key)
    train, gaps = checked_kind(given.values, args.input, TensorTrain), given.gaps
    write_expanded(
        Blanked(train, gaps) if gaps and not args.fill_gaps else train,
        args.output,
        progress,
        given.labels,
        args.memory,
    )
    return train.shape
