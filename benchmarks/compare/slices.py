"""A map, a series and some stations through xarray, from the default tiles and from deflated NetCDF."""

import os
from contextlib import contextmanager, nullcontext
from functools import partial

import archives
import numpy as np

import sketchtt as st
from compare.timing import race
from sketchtt_xarray import SketchttBackend

SHAPE, NETCDF_CHUNKS, LARGE_TILES = (730, 192, 288), (73, 48, 72), (244, 192, 144)
SHARES_OF_RANGE = (1e-3, 1e-2)
STATIONS = 20
ROUNDS_SECONDS = 1


def compare_slices(report, options, folder):
    shape = (12, 16, 24) if options.quick else SHAPE
    stations = np.random.default_rng(0).integers(0, shape[1:], (STATIONS, 2)).tolist()
    keys = {
        "map": [shape[0] // 2],
        "series": [(slice(None), *stations[0])],
        "stations": [(slice(None), *station) for station in stations],
    }
    report.table(
        f"Opening a field of {shape} and reading from it. Each time is ours over that of NetCDF in chunks of "
        f"{NETCDF_CHUNKS}, on all cores and then on one:",
        *("field", "bound / range", "ratio", "tiles", "bytes / large tiles'", *keys),
    )
    netcdf, stored = folder / "field.nc", folder / "field.stt"
    for name in archives.FIELDS[: 1 if options.quick else None]:
        x, chunks = archives.field(name, shape), tuple(map(min, NETCDF_CHUNKS, shape))
        archives.as_dataset(x).to_netcdf(netcdf, encoding={"T": archives.DEFLATED | {"chunksizes": chunks}})
        for share in SHARES_OF_RANGE:
            bound = share * float(np.nanmax(x) - np.nanmin(x))
            compress = partial(st.compress, archives.as_dataset(x), max_error=bound, progress=False)
            (ours := compress()).save(stored)
            growth, subject = ours.nbytes / compress(chunks=LARGE_TILES).nbytes, f"{name} at {share:g}"
            ratios = [slowdowns(report, options, stored, netcdf, each) for each in keys.values()]
            cells = (f"{many:.2f}, {one:.2f}" for many, one in ratios)
            report.row(name, share, f"{ours.ratio:.1f}", ours.chunks, f"{growth:.3f}", *cells)
            report.target(f"{subject}: bytes / large tiles'", growth, "at most", 1.1)
            report.target(
                f"{subject}: time / NetCDF's, at worst", max(many for many, _ in ratios), "at most", 2
            )


def slowdowns(report, options, stored, netcdf, keys):
    """Neither library leaves threads spinning, so NetCDF is not entered as a peer."""
    calls = {
        "ours": partial(read, stored, SketchttBackend, keys),
        "NetCDF": partial(read, netcdf, "netcdf4", keys),
    }
    ratios = []
    for cores in (nullcontext, one_core):
        with cores():
            runs = race(report, options, calls, budget=ROUNDS_SECONDS)
        ratios.append(float(runs["ours"] / runs["NetCDF"]))
    return ratios


def read(path, engine, keys):
    import xarray as xr

    with xr.open_dataset(path, engine=engine) as dataset:
        return [dataset["T"][key].values for key in keys]


@contextmanager
def one_core():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
