"""The bytes of a Zarr chunk beside those of an .stt file: written whole, appended, and edited."""

import warnings
from unittest import mock

import cases
import numpy as np
from compressors import largest_error

import sketchtt as st
from compare.small_files import PACKAGED, SHARED, bound_for
from sketchtt.codecs import chunks

SHARE_OF_RANGE = 1e-3
STEPS = 8


def run(report, options):
    warnings.filterwarnings("ignore", "sketchtt's codec stores this array without loss")
    report.table(
        f"Bytes of one chunk over those of an .stt file, at a bound of {SHARE_OF_RANGE:g} of the range:",
        *("data", ".stt bytes", "written whole", "the same without `missing`"),
        *(f"appended in {STEPS} parts", "the same if no chunk is remembered"),
    )
    for name in (PACKAGED + SHARED * cases.SHARED_DATA.is_dir())[: 1 if options.quick else None]:
        x = cases.STORED[name]()[: 2 * STEPS if options.quick else None]
        x = x.reshape(-1, *x.shape[-2:])
        bound = bound_for(x, SHARE_OF_RANGE)
        told, untold = (
            st.codecs.NumCodec(max_error=bound, missing="none"),
            st.codecs.NumCodec(max_error=bound),
        )
        sizes = [written(x, told, 1), written(x, untold, 1), written(x, told, STEPS)]
        # With a goal of its own, this codec cannot recall what the others decoded.
        with mock.patch.object(chunks, "remember"):
            sizes.append(written(x, st.codecs.NumCodec(max_error=0.999 * bound, missing="none"), STEPS))
        whole = st.compress(x, max_error=bound, rng=0, progress=False).nbytes
        report.row(name, f"{whole:,}", *(f"{size / whole:.2f}" for size in sizes))


def written(x, codec, parts):
    """Fill a chunk as Zarr does, and return its size."""
    chunk = np.zeros_like(x)
    for steps in np.array_split(np.arange(len(x)), parts):
        chunk[steps] = x[steps]
        chunk = codec.decode(data := codec.encode(chunk))
    if (error := largest_error(x, chunk)) > codec.max_error:
        raise AssertionError(f"the error is {error:g}, above the bound of {codec.max_error:g}")
    return len(data)
