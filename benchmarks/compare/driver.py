"""The driver's share of the CPU time of `compress`, on a cluster of two worker processes."""

import time
from functools import partial

import archives

import sketchtt as st
from compare.report import duration
from compare.slices import SHAPE
from compare.timing import timed

BOUND = 0.05
STEPS_A_FILE = 10


def compare_driver(report, options, folder):
    import distributed

    report.table(
        "CPU time on a local cluster of two workers. The driver's process also runs the scheduler:",
        *("input", "driver", "workers", "driver's share", "elapsed"),
    )
    inputs, shares = inputs_in(folder, (4, 192, 288) if options.quick else SHAPE), []
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **addresses) as cluster,
        cluster.get_client() as client,
    ):
        compress = partial(st.compress, max_error=BOUND, progress=False)
        for name, make in list(inputs.items())[: 1 if options.quick else None]:
            distributed.wait(data := make())
            if not options.quick:
                # Imports on the workers would flatter the driver.
                compress(data)
            before = clocks(client)
            elapsed, _ = timed(partial(compress, data))
            driver, workers = (now - then for now, then in zip(clocks(client), before, strict=True))
            shares.append(driver / (driver + workers))
            report.row(name, duration(driver), duration(workers), f"{shares[-1]:.2f}", duration(elapsed))
    report.target("the driver's share of the CPU time, at worst", max(shares), "under", 0.2)


def clocks(client):
    return time.process_time(), sum(client.run(time.process_time).values())


def inputs_in(folder, shape):
    """Return for each input a function that opens it."""
    import dask.array as da
    import xarray as xr

    dataset, steps = archives.as_dataset(archives.field("noisy temperature", shape)), (1, *shape[1:])
    dataset.to_zarr(store := folder / "field.zarr", encoding={"T": {"chunks": steps}}, consolidated=False)
    paths = {start: folder / f"{start}.nc" for start in range(0, shape[0], STEPS_A_FILE)}
    for start, path in paths.items():
        dataset.isel(time=slice(start, start + STEPS_A_FILE)).to_netcdf(path)

    def generated(chunks):
        return 280 + da.random.default_rng(0).standard_normal(shape, chunks=chunks, dtype="f4")

    return {
        "generated steps": partial(generated, steps),
        "generated cubes": partial(generated, 64),
        "persisted steps": lambda: generated(steps).persist(),
        "persisted cubes": lambda: generated(100).persist(),
        "open_zarr, a step a chunk": partial(xr.open_zarr, store, consolidated=False),
        f"open_mfdataset, {STEPS_A_FILE} steps a file": partial(xr.open_mfdataset, list(paths.values())),
    }
