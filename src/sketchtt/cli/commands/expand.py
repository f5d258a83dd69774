"""Write every cell of a train to an array, NetCDF, an image or a video."""

from argparse import ArgumentParser, Namespace

from sketchtt._support.progress import Progress
from sketchtt.cli import options, values
from sketchtt.cli.files import check_outputs, load_saved
from sketchtt.cli.messages import report
from sketchtt.formats.writers import write_expanded
from sketchtt.labels import Labels
from sketchtt.train import TensorTrain


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("input", type=values.path, metavar="TRAIN", help="a saved train")
    options.add_output(
        parser, "the file to write: .npy, .nc, .tif, .png, .jpg, .mp4, .mov, .webm, .mkv or .avi"
    )
    options.add_json(parser)
    options.add_progress(parser)


def run(args: Namespace) -> None:
    """Expand the train block by block."""
    check_outputs([args.output], [args.input], args.force)
    train = load_saved(args.input, TensorTrain)
    with Progress(args.progress) as progress:
        write_expanded(train, args.output, progress, Labels.load(args.input))
    report({"shape": train.shape, "bytes": args.output.stat().st_size, "output": str(args.output)}, args.json)
