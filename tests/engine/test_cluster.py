"""Tiles of a Dask array are encoded on its workers, to the same effect as here."""

import time

import numpy as np
import pytest
from cluster import client, cluster  # noqa: F401
from numpy.testing import assert_array_equal

import sketchtt as st
from sketchtt import tuning
from sketchtt.engine import tile_jobs
from sketchtt.sources.dask.source import DaskSource

da = pytest.importorskip("dask.array")
pytestmark = pytest.mark.usefixtures("client")

SHAPE, TILE = (40, 48, 50), (16, 32, 32)
UNEVEN = ((3, 0, 20, 1, 16), (47, 1), (9, 41))


@pytest.fixture
def x():
    t, y, z = np.indices(SHAPE, sparse=True)
    noise = np.random.default_rng(0).standard_normal(SHAPE)
    return (5 + np.sin(t / 5 + y / 7) * np.cos(z / 9) + 0.1 * noise).astype(np.float32)


@pytest.fixture
def remote_only(monkeypatch):
    """The workers are other processes, which do not see these patches."""
    for owner, name in ((tile_jobs, "encode_cells"), (tile_jobs, "real_parts"), (DaskSource, "blocks")):
        monkeypatch.setattr(owner, name, None)


@pytest.mark.parametrize("chunks", [(1, -1, -1), 17, (-1, 5, 7), UNEVEN, -1])
def test_any_chunks_give_the_cells_of_an_array(x, chunks, request):
    x[3:30, 5] = -9
    x[20, 30:, 40:] = np.nan
    x = np.ma.masked_invalid(x)
    options = {"max_error": np.linspace(0.01, 0.2, 48)[:, None], "missing": -9, "chunks": TILE}
    expected = st.compress(x, **options, workers=1)
    request.getfixturevalue("remote_only")
    found = st.compress(da.from_array(x, chunks, asarray=False), **options)
    assert_array_equal(found.to_array(), expected.to_array())
    assert found.nbytes == expected.nbytes


@pytest.mark.usefixtures("remote_only")
@pytest.mark.parametrize("goal", [{"rmse": 0.03}, {"tol": 0.01}, {"psnr": 50}, {"ratio": 8}])
def test_goals_over_all_tiles_hold(x, goal):
    is_gap = np.arange(50) % 7 == 0
    data = da.from_array(x, (1, -1, -1)).persist()
    found = st.compress(data, **goal, missing=is_gap, chunks=TILE)
    back, known = found.to_array(), x[..., ~is_gap].astype(float)
    assert (np.isnan(back) == is_gap).all()
    rmse = np.sqrt(np.mean((back[..., ~is_gap] - known) ** 2))
    allowed = {"rmse": 0.03, "tol": 0.01 * np.sqrt(np.mean(known**2)), "psnr": known.max() * 10**-2.5}
    ((name, value),) = goal.items()
    assert found.ratio >= value if name == "ratio" else 0.9 * allowed[name] < rmse <= allowed[name]


def test_later_tiles_make_up_for_cells_beyond_the_bounds(x):
    x[:4, :10, :10] = 7.7
    back = st.compress(da.from_array(x, 16), rmse=0.06, bounds=(0, 7), chunks=TILE).to_array()
    assert back.max() <= 7 and np.sqrt(np.mean((back - x) ** 2)) <= 0.06


def test_a_packed_data_set_keeps_its_fills(x, tmp_path, request):
    xr = pytest.importorskip("xarray")
    x[:, :9, :9] = np.nan
    encoding = {"T": {"dtype": "i2", "scale_factor": 0.001, "_FillValue": -1}}
    xr.Dataset({"T": (("t", "y", "x"), x)}).to_netcdf(path := tmp_path / "a.nc", encoding=encoding)
    with xr.open_dataset(path, chunks={"t": 3}) as given:
        request.getfixturevalue("remote_only")
        back = st.compress(given, max_error=0.01, chunks=TILE).to_array()
        assert_array_equal(np.isnan(back), np.isnan(x))
        assert np.nanmax(np.abs(back - given["T"].values)) <= 0.01


@pytest.mark.usefixtures("remote_only")
def test_parts_are_tried_there(monkeypatch):
    for name, cells in {"whole_cells": 1 << 17, "tile_cells": 1 << 17, "part_cells": 20_000}.items():
        monkeypatch.setattr(tuning.Tiles, name, cells)
    x = np.random.default_rng(0).standard_normal((90, 70, 61))
    found = st.compress(da.from_array(x, (7, -1, -1)), max_error=0.01)
    assert np.prod(found.chunks) <= 1 << 15 and np.abs(found.to_array() - x).max() <= 0.01


def test_the_type_is_that_of_the_chunks(x):
    data = da.from_array(x, 20).map_blocks(lambda block: block / np.float64(3), dtype=np.float32)
    assert_array_equal(st.compress(data, max_error=0).to_array(), x / np.float64(3), strict=True)


def test_nan_is_refused_by_its_position(x):
    x[33, 40, 41] = np.nan
    with pytest.raises(ValueError, match=r"nan at position \(33, 40, 41\)"):
        st.compress(da.from_array(x, 7), max_error=0.1, chunks=TILE)


def test_an_error_is_raised_and_cancels_the_rest(client, tmp_path):  # noqa: F811
    def read(block_id=None):
        (tmp_path / str(block_id[0])).touch()
        if block_id[0] and len(list(tmp_path.iterdir())) >= 3 and not (tmp_path / "torn").exists():
            (tmp_path / "torn").touch()
            raise OSError("the tape is torn")
        time.sleep(0.05)
        return np.ones((1, 200, 200))

    data = da.map_blocks(read, chunks=((1,) * 200, 200, 200), meta=np.empty((0, 0, 0)))
    with pytest.raises(OSError, match="the tape is torn") as caught:
        st.compress(data, max_error=0.1, chunks=(1, 200, 200), memory="3MB")
    # The traceback is still held, as in a notebook.
    for _ in range(600):
        if not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)):
            break
        time.sleep(0.05)
    assert caught.traceback and len(list(tmp_path.iterdir())) < 100


def test_small_chunks_make_a_small_graph(client, monkeypatch):  # noqa: F811
    sizes, submit = [], client._graph_to_futures

    def counted(expr, *args, **kwargs):
        sizes.append(len(expr.__dask_graph__() if hasattr(expr, "__dask_graph__") else expr))
        return submit(expr, *args, **kwargs)

    monkeypatch.setattr(client, "_graph_to_futures", counted)
    st.compress(da.random.default_rng(0).random((400, 30, 30), chunks=(1, -1, -1)) + 1, max_error=0.1)
    assert 0 < sum(sizes) < 10


def test_chunks_may_share_their_inputs(x):
    with pytest.importorskip("dask").annotate(retries=1):
        annotated = da.from_array(x, 20) + 1
    for data in (annotated, da.from_array(x, 20)):
        found = st.compress(data - data.max(axis=0), max_error=0, chunks=TILE)
        assert_array_equal(found.to_array(), (data - data.max(axis=0)).compute())
