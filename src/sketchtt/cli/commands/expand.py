"""Write every cell of a train to an array, NetCDF, an image or a video."""

from argparse import ArgumentParser, Namespace

from sketchtt._support.archive import read_archive
from sketchtt._support.progress import Progress
from sketchtt.api.inputs import saved_in
from sketchtt.cli import options, values
from sketchtt.cli.files import check_outputs, checked_kind
from sketchtt.cli.messages import report
from sketchtt.formats.writers import write_expanded
from sketchtt.labels.record import labels_from_archive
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
    archive = read_archive(args.input)
    train = checked_kind(saved_in(archive), args.input, TensorTrain)
    with Progress(args.progress) as progress:
        write_expanded(train, args.output, progress, labels_from_archive(archive))
    report({"shape": train.shape, "bytes": args.output.stat().st_size, "output": str(args.output)}, args.json)
