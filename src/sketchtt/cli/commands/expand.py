"""Write every cell of an .stt file or a train to an array, NetCDF, an image or a video."""

from argparse import ArgumentParser, Namespace

from sketchtt._support.progress import Progress
from sketchtt.api.compressed import Compressed
from sketchtt.cli import options, values
from sketchtt.cli.files import checked_kind, public_form, writing
from sketchtt.cli.messages import report
from sketchtt.io.saved import read_saved
from sketchtt.io.writers import write_expanded
from sketchtt.labels import Labels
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
    options.add_json(parser)
    options.add_progress(parser)


def run(args: Namespace) -> None:
    """Expand the input block by block."""
    with writing([args.output], [args.input], args.force), Progress(args.progress) as progress:
        data, labels = _cells_of(args)
        write_expanded(data, args.output, progress, labels)
    report({"shape": data.shape, "bytes": args.output.stat().st_size, "output": str(args.output)}, args.json)


def _cells_of(args: Namespace) -> tuple[Compressed | TensorTrain | Blanked, Labels | None]:
    given = read_saved(args.input)
    saved, labels, gaps = public_form(given.values), given.labels, given.gaps
    if isinstance(saved, Compressed):
        if args.fill_gaps and saved.has_gaps:
            raise ValueError(
                f"{args.input} holds no predictions for --fill-gaps; compress it to a train first"
            )
        return saved, labels
    train = checked_kind(saved, args.input, TensorTrain)
    return Blanked(train, gaps) if gaps and not args.fill_gaps else train, labels
