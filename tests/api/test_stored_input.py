"""Decomposition of data that is read in blocks: files, lazy arrays, iterators and Dask."""

import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cluster import client, cluster  # noqa: F401
from tensors import METHODS, Counted, assert_honest, best_error, field, low_rank, true_error

import sketchtt as st
from sketchtt.solvers.svd import solve

X = field((60, 50, 70))
BEST = best_error(X, (1, 4, 4, 1))
THREADED = low_rank((80, 90, 100), 3, 0.1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("chunks", [None, (17, 20, 9)])
def test_passes_are_true_and_blocks_stay_in_the_budget(method, chunks):
    lazy = Counted(X, chunks)
    fit = st.decompose(lazy, 4, method=method, memory="1MiB", rng=0, max_sweeps=8)
    assert lazy.cells == fit.passes * X.size
    assert lazy.largest < 2**19
    assert assert_honest(fit, X) <= (1.01 if method in ("auto", "two-pass") else 1.06) * BEST
    assert fit.passes == {"auto": 2, "two-pass": 2, "one-pass": 1}.get(method, fit.passes)


@pytest.mark.parametrize("memory", ["300kB", "2MB", None])
@pytest.mark.parametrize("noise", [0, 1e-9, 0.1])
@pytest.mark.parametrize("shape", [(40, 50, 60), (3000, 7, 8), (12, 11, 10, 9, 13), (300, 400), (3, 9000, 3)])
def test_auto_reads_at_most_twice(shape, noise, memory):
    x = low_rank(shape, 3, noise, is_complex=len(shape) == 5)
    lazy = Counted(x)
    fit = st.decompose(lazy, 3, memory=memory, rng=0)
    assert lazy.cells == fit.passes * x.size <= 2 * x.size
    assert assert_honest(fit, x) <= 1.02 * best_error(x, fit.train.ranks) + 2e-14


@pytest.mark.parametrize("options", [{"rank": 4}, {"tol": 0.2}])
@pytest.mark.parametrize("shape", [(60, 500, 100), (40, 30, 20, 9, 11)])
def test_bases_on_both_sides_when_one_would_leave_too_much(monkeypatch, shape, options):
    monkeypatch.setattr("sketchtt.tuning.Memory.small_bytes", 0)
    plans, run = [], solve.two_pass
    monkeypatch.setattr(
        solve, "two_pass", lambda source, plan, *rest: plans.append(plan) or run(source, plan, *rest)
    )
    x = field(shape, slope=1.6) * (1 + 1j)
    fit = st.decompose(Counted(x), memory="16MB", rng=0, **options)
    reference = st.decompose(x, method="tt-svd", **options)
    assert 0 < plans[0].left <= plans[0].right < len(shape)
    assert assert_honest(fit, x) <= options.get("tol", 1.01 * reference.error)
    assert fit.train.n_parameters <= 1.1 * reference.train.n_parameters


@pytest.mark.parametrize("tol", [0.3, 0.03])
@pytest.mark.parametrize("memory", ["500kB", "5MB"])
def test_a_tolerance_holds_out_of_core(tol, memory):
    fit = st.decompose(Counted(X), tol=tol, memory=memory, rng=0)
    assert assert_honest(fit, X) <= tol
    assert fit.train.n_parameters <= 1.1 * st.decompose(X, tol=tol, method="tt-svd").train.n_parameters


def test_a_tiny_tolerance_holds_out_of_core():
    x = 1 / (1 + sum(np.meshgrid(*[np.linspace(0, 1, 60)] * 3, sparse=True)))
    fit = st.decompose(Counted(x), tol=1e-12, memory="1MB", rng=0)
    assert true_error(x, fit.train) <= 1e-12
    assert fit.train.n_parameters <= 1.1 * st.decompose(x, tol=1e-12, method="tt-svd").train.n_parameters


def test_a_missing_value_in_a_late_block_has_its_position():
    x = X.copy()
    x[58, 3, 69] = np.nan
    with pytest.raises(ValueError, match=r"\(58, 3, 69\)"):
        st.decompose(Counted(x), 4, memory="1MB")


@pytest.mark.parametrize("suffix", ["npy", "fortran.npy", "h5", "zarr", "nc"])
def test_files_and_xarray(tmp_path, suffix):
    data = tmp_path / f"x.{suffix}"
    if suffix == "h5":
        with pytest.importorskip("h5py").File(data, "w") as file:
            file.create_dataset("x", data=X, chunks=(10, 25, 35))
    elif suffix == "zarr":
        pytest.importorskip("zarr").save(str(data), X)
    elif suffix == "nc":
        xarray = pytest.importorskip("xarray")
        xarray.DataArray(X, name="x").to_netcdf(data, engine="scipy")
        data = xarray.open_dataarray(data, engine="scipy")
    else:
        np.save(data, np.asfortranarray(X) if "fortran" in suffix else X)
    fit = st.decompose(data, 4, memory="1MiB", rng=0)
    assert fit.passes == 2
    assert assert_honest(fit, X) <= 1.01 * BEST
    assert st.relative_error(data, fit, memory="1MiB") == pytest.approx(fit.error)


@pytest.mark.parametrize("axis", [0, 1, -1])
@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_an_iterator_is_decomposed_in_one_pass(axis, dtype):
    x = X.astype(dtype)
    fit = st.decompose(iter(np.moveaxis(x, axis, 0)), 4, axis=axis, rng=0, memory="1MB")
    assert (fit.method, fit.passes, fit.error_is_estimate, fit.train.dtype) == ("one-pass", 1, True, dtype)
    assert assert_honest(fit, x) <= 1.06 * BEST
    streamed = st.relative_error(iter(np.moveaxis(x, axis, 0)), fit, axis=axis)
    assert streamed == pytest.approx(true_error(x, fit.train))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"method": "tt-als"}, "only one pass"), ({"sketch_size": 8}, "sketch_size of at least")],
)
def test_an_iterator_is_not_used_up_by_a_request_that_must_fail(options, message):
    slices = iter(X)
    with pytest.raises(ValueError, match=message):
        st.decompose(slices, 4, axis=0, **options)
    assert len(list(slices)) >= len(X) - 1


def test_a_sketch_serves_several_ranks_and_is_left_alone():
    sketch = st.sketch(X, rank=6, rng=0)
    first = st.decompose(sketch, 4, rng=0)
    assert assert_honest(st.decompose(sketch, 6, rng=0), X) < assert_honest(first, X) <= 1.05 * BEST
    assert st.decompose(sketch, 4, rng=0).error == first.error
    assert st.relative_error(sketch, first) == pytest.approx(first.error)


@pytest.mark.parametrize("method", ["auto", "one-pass", "tt-ts", "tt-als", "tt-random", "tt-svd"])
def test_dask_on_a_cluster_gives_what_blocks_give(client, method):  # noqa: F811
    array = pytest.importorskip("dask.array").from_array(X, chunks=(25, 50, 40))
    options = {"method": method, "rng": 0, "max_sweeps": 1, "memory": "3MiB"}
    fit, local = st.decompose(array, 4, **options), st.decompose(Counted(X), 4, **options)
    assert fit.error == pytest.approx(local.error, rel=1e-6)
    assert st.relative_error(array, fit) == pytest.approx(true_error(X, fit.train))


@pytest.mark.parametrize("shape", [X.shape, X.shape[1:]])
def test_gaps_on_a_cluster(client, shape):  # noqa: F811
    holed = np.where(np.random.default_rng(0).random(shape) < 0.2, np.nan, X)
    array = pytest.importorskip("dask.array").from_array(holed, chunks=(25, 50, 40))
    fit = st.decompose(array, 4, missing=np.nan, memory="3MiB", rng=0)
    assert fit.error == pytest.approx(st.relative_error(holed, fit, missing=np.nan), rel=1e-4)
    assert fit.error <= 1.02 * st.decompose(holed, 4, missing=np.nan, rng=0).error


def test_dask_inside_xarray_meets_a_tolerance():
    array = pytest.importorskip("xarray").DataArray(X).chunk(30)
    fit = st.decompose(array, tol=0.1, rng=0)
    assert (fit.method, fit.passes) == ("two-pass", 2)
    assert assert_honest(fit, X) <= 0.1


def cores_for(method):
    fit = st.decompose(THREADED, 3, method=method, rng=0, max_sweeps=2)
    return np.concatenate([core.ravel() for core in fit.train.cores])


def test_concurrent_calls_give_the_bits_of_lone_ones():
    methods = ["auto", "tt-ts", "one-pass"]
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(cores_for, methods * 2))
    np.testing.assert_array_equal(together, [*map(cores_for, methods)] * 2)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_call_after_fork():
    expected = cores_for("tt-ts")
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(cores_for, ["tt-ts"]).get(120), expected)


def test_no_optional_package_is_loaded():
    code = (
        "import sys, numpy, sketchtt; sketchtt.decompose(numpy.ones((9, 9, 9)), 2, method='tt-ts');"
        "print(*{name.partition('.')[0] for name in sys.modules})"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True
    ).stdout.split()
    assert "sketchtt" in loaded
    assert not {"dask", "h5py", "zarr", "av", "PIL", "tifffile", "matplotlib", "tensorly", "xarray"} & set(
        loaded
    )


@pytest.mark.parametrize("shape", [(3, 400, 2), (5, 3)])
def test_a_tolerance_on_blocks_whose_end_modes_are_too_short_for_a_sketch(tmp_path, shape):
    x = np.random.default_rng(0).random(shape)
    lazy = pytest.importorskip("dask.array").from_array(x, chunks=90)
    np.save(tmp_path / "x.npy", x)
    for data in (lazy, tmp_path / "x.npy"):
        fit = st.decompose(data, tol=0.3, memory=100, rng=0)
        assert fit.error == pytest.approx(st.relative_error(x, fit), rel=0.01, abs=1e-12) and fit.error <= 0.3
