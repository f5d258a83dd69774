"""Write every cell of an .stt file or a train to an array, NetCDF, an image or a video."""

from argparse import ArgumentParser, Namespace

from sketchtt._support.progress import Progress
from sketchtt.api.compressed import Compressed
from sketchtt.api.inputs import read_saved
from sketchtt.cli import options, values
from sketchtt.cli.files import checked_kind, writing
from sketchtt.cli.messages import report
from sketchtt.formats.writers import write_expanded
from sketchtt.train import TensorTrain


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("input", type=values.path, metavar="INPUT", help="an .stt file or a saved train")
    options.add_output(
        parser, "the file to write: .npy, .nc, .tif, .png, .jpg, .mp4, .mov, .webm, .mkv or .avi"
    )
    options.add_json(parser)
    options.add_progress(parser)


def run(args: Namespace) -> None:
    """Expand the input block by block."""
    with writing([args.output], [args.input], args.force), Progress(args.progress) as progress:
        saved, labels = read_saved(args.input)
        data = saved if isinstance(saved, Compressed) else checked_kind(saved, args.input, TensorTrain)
        write_expanded(data, args.output, progress, labels)
    report({"shape": data.shape, "bytes": args.output.stat().st_size, "output": str(args.output)}, args.json)
