import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, product

import numpy as np
import pytest
import threadpoolctl

import sketchtt as st
from sketchtt._support import blas, executors, threads
from sketchtt._support.threads import map_parallel, resolve_workers, run_parallel, serial_blas, split_range


def meet(count):
    """Succeed only if `count` threads run at once."""
    barrier = threading.Barrier(count, timeout=20)

    def wait(item):
        barrier.wait()
        return item

    assert run_parallel(wait, range(count)) == list(range(count))


def test_items_run_at_once_and_return_in_order():
    meet(4)
    assert run_parallel(str, []) == []


def test_calls_may_nest():
    assert run_parallel(lambda n: sum(run_parallel(abs, range(n))), [3, 4, 5]) == [3, 6, 10]


@pytest.mark.parametrize("failure", ["work", "start"])
def test_an_error_waits_for_the_other_threads(monkeypatch, failure):
    released, finished, shutdown = threading.Event(), [], ThreadPoolExecutor.shutdown

    def work(item):
        if item == 0:
            raise KeyboardInterrupt
        finished.append(released.wait(20))

    def submit_and_fail(executor, call, function, item):
        future = executors.submit(executor, call, function, item)
        if failure == "start":
            raise KeyboardInterrupt
        return future

    # The other threads cannot end before the caller starts to wait for them.
    monkeypatch.setattr(ThreadPoolExecutor, "shutdown", lambda self: (released.set(), shutdown(self)))
    monkeypatch.setattr(threads, "submit", submit_and_fail)
    with pytest.raises(KeyboardInterrupt):
        run_parallel(work, range(3))
    seen = list(finished)
    released.set()
    assert seen == [True] * (2 if failure == "work" else 1)


def test_an_error_in_another_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        run_parallel(lambda n: 1 / n, [1, 0])
    meet(2)


def test_work_is_done_once_when_no_thread_can_start_and_threads_return_later(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    done = []
    monkeypatch.setattr(executors, "_idle", [])
    with monkeypatch.context() as patch:
        patch.setattr(threading.Thread, "start", refuse)
        assert run_parallel(lambda n: done.append(n) or -n, range(3)) == [0, -1, -2]
    meet(3)
    assert sorted(done) == [0, 1, 2]


@pytest.mark.parametrize("workers", [1, 3, 500])
def test_many_items_are_each_done_once_and_return_in_order(workers):
    done = []
    assert map_parallel(lambda n: done.append(n) or -n, range(40), workers) == [-n for n in range(40)]
    assert sorted(done) == list(range(40))


@pytest.mark.parametrize("count", [1, 3])
def test_items_are_made_by_the_caller_a_fixed_way_ahead_of_the_results(count):
    events, caller = [], threading.get_ident()

    def items():
        for number in range(20):
            events.append((number, threading.get_ident()))
            yield number

    for number, square in enumerate(threads.map_ahead(lambda n: n * n, items(), count, 5)):
        assert square == number**2
        assert events == [(n, caller) for n in range(min(number + (5 if count > 1 else 1), 20))]
    assert number == 19


def test_an_error_ahead_reaches_the_caller_after_the_earlier_results():
    results = threads.map_ahead(lambda n: 12 // (3 - n), range(9), 2, 4)
    assert [next(results) for _ in range(3)] == [4, 6, 12]
    with pytest.raises(ZeroDivisionError):
        next(results)


def test_no_item_is_begun_after_an_error(monkeypatch):
    caller, failed, begun, shutdown = (
        threading.get_ident(),
        threading.Event(),
        [],
        ThreadPoolExecutor.shutdown,
    )

    def work(item):
        begun.append(item)
        if threading.get_ident() == caller:
            raise ZeroDivisionError
        failed.wait(20)

    monkeypatch.setattr(ThreadPoolExecutor, "shutdown", lambda self: (failed.set(), shutdown(self)))
    with pytest.raises(ZeroDivisionError):
        map_parallel(work, range(40), 2)
    assert len(begun) <= 2


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_start_again_after_fork():
    meet(3)
    child = multiprocessing.get_context("fork").Process(target=meet, args=(3,), daemon=True)
    child.start()
    child.join(30)
    assert child.exitcode == 0


LATE = """
import atexit, sys, threading
# From version 1.18, SciPy cannot be imported for the first time during shutdown.
import scipy

def compute(name):
    import numpy as np
    import sketchtt as st

    inputs = (np.load("data.npy"), None), ("data.npy", None), (iter(np.load("data.npy")), 0)
    options = {"workers": 2, "memory": "8MiB", "rng": 0}
    trains = [st.decompose(data, 4, axis=axis, **options).train for data, axis in inputs]
    np.save(name, np.concatenate([core.ravel() for train in trains for core in train.cores]))

def outlive_main():
    threading.main_thread().join()
    compute("thread")

def refuse(thread):
    raise RuntimeError("can't create new thread at interpreter shutdown")

if sys.argv[1] == "after a first call":
    compute("early")
atexit.register(compute, "atexit")
threading.Thread(target=outlive_main).start()
if sys.argv[1] == "without new threads":
    threading.Thread.start = refuse
"""


def test_work_at_shutdown_gives_the_same_bits(tmp_path):
    rng = np.random.default_rng(0)
    train = st.TensorTrain([rng.normal(size=shape) for shape in [(1, 170, 5), (5, 170, 5), (5, 170, 1)]])
    np.save(tmp_path / "data.npy", train.to_array())
    for case in ("after a first call", "as the first call", "without new threads"):
        command = [sys.executable, "-c", LATE, case]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        for late in (tmp_path / "thread.npy", tmp_path / "atexit.npy"):
            assert late.exists(), done.stderr
            assert late.read_bytes() == (tmp_path / "early.npy").read_bytes()
            late.unlink()


def test_a_dask_array_in_a_thread_that_outlives_the_main_one():
    pytest.importorskip("dask.array")
    script = (
        "import threading, dask.array, sketchtt; x = dask.array.ones((9, 9, 9), chunks=3);"
        "work = lambda: threading.main_thread().join() or print(sketchtt.decompose(x, 1, workers=2).passes);"
        "threading.Thread(target=work).start()"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert done.stdout.strip().isdigit(), done.stderr


def test_a_reader_first_needed_at_shutdown_can_be_imported(tmp_path):
    pytest.importorskip("tifffile").imwrite(tmp_path / "a.tif", np.ones((8, 9)))
    code = (
        "import atexit, sketchtt as st; atexit.register(lambda: print(st.decompose('a.tif', 1).train.shape))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "(8, 9)\n"


def test_a_finalizer_at_exit_does_not_wait_for_frozen_threads():
    code = """
import os
from sketchtt._support.threads import run_parallel

class Last:
    def __del__(self, run=run_parallel, write=os.write):
        write(1, bytes(run(abs, [-65, -66, -67])))

run_parallel(abs, [1, 2])
last = Last()
"""
    assert subprocess.check_output([sys.executable, "-c", code], timeout=120) == b"ABC"


def blas_limits():
    return {library.num_threads for library in chain(*blas._libraries())}


@pytest.fixture
def threaded_blas():
    if blas_limits() <= {1}:
        pytest.skip("BLAS has only one thread here, or cannot be controlled")


@pytest.fixture
def per_thread_blas(monkeypatch):
    """Stand in for MKL: every thread has a limit of its own, at first 8."""

    class Library(threading.local):
        user_api = internal_api = prefix = filepath = "blas"
        num_threads = 8

        def info(self, *args, **kwargs):
            return {"user_api": "blas", "filepath": "blas", "num_threads": self.num_threads}

        def set_num_threads(self, count):
            self.num_threads = count

    def load(controller):
        controller.lib_controllers = [library]

    library = Library()
    monkeypatch.setattr(threadpoolctl.ThreadpoolController, "_load_libraries", load)
    blas._libraries.cache_clear()
    yield library
    blas._libraries.cache_clear()


@pytest.mark.parametrize("kind", ["threaded_blas", "per_thread_blas"])
def test_the_caller_and_each_worker_get_one_blas_thread(request, kind):
    def everywhere():
        return run_parallel(lambda _: blas_limits(), range(3))

    request.getfixturevalue(kind)
    before, seen = everywhere(), []
    data = np.random.default_rng(0).normal(size=(6, 7, 8))
    st.decompose(data, 2, method="tt-als", max_sweeps=1, callback=lambda _: seen.append(everywhere()))
    assert seen == [[{1}] * 3]
    assert everywhere() == before


@pytest.mark.parametrize("kind", ["threaded_blas", "per_thread_blas"])
def test_overlapping_calls_each_keep_the_limit_on_blas(request, kind):
    request.getfixturevalue(kind)
    before, first, other = blas_limits(), serial_blas(), ThreadPoolExecutor(1)
    other.submit(first.__enter__).result()
    with serial_blas():
        other.submit(first.__exit__, None, None, None).result()
        assert blas_limits() == {1}
    assert blas_limits() == other.submit(blas_limits).result() == before


@pytest.mark.usefixtures("threaded_blas")
def test_a_limit_of_the_callers_own_is_lowered_and_comes_back():
    with threadpoolctl.threadpool_limits(2):
        with serial_blas():
            assert blas_limits() == {1}
        assert blas_limits() == {2}


@pytest.mark.usefixtures("threaded_blas")
def test_another_thread_may_be_the_last_to_leave_under_a_limit_of_the_callers_own():
    last = serial_blas()
    with threadpoolctl.threadpool_limits(2), ThreadPoolExecutor(1) as other:
        with serial_blas():
            other.submit(last.__enter__).result()
        assert blas_limits() == {1}
        other.submit(last.__exit__, None, None, None).result()
        assert blas_limits() == {2}


@pytest.mark.usefixtures("threaded_blas")
def test_other_threads_can_set_a_limit_after_a_call():
    def limited():
        with threadpoolctl.threadpool_limits(1):
            return blas_limits()

    with serial_blas():
        pass
    with ThreadPoolExecutor(1) as other:
        assert other.submit(limited).result() == {1}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_inside_a_call_limits_blas_afresh(per_thread_blas):
    def child():
        held.__exit__(None, None, None)
        with serial_blas():
            assert run_parallel(lambda _: blas_limits(), range(2)) == [{1}, {1}]
        assert blas_limits() == {8}

    held, process = serial_blas(), multiprocessing.get_context("fork").Process(target=child, daemon=True)
    with held:
        process.start()
    process.join(30)
    assert process.exitcode == 0


def test_ranges_are_covered_once_in_even_aligned_parts():
    for length, parts, multiple in product([0, 1, 7, 64, 65, 200], [1, 2, 3, 300], [1, 4, 64]):
        slices = split_range(length, parts, multiple)
        sizes = [part.stop - part.start for part in slices]
        assert [i for part in slices for i in range(part.start, part.stop)] == list(range(length))
        assert len(slices) <= parts and max(sizes) - min(sizes) < 2 * multiple
        assert all(part.start % multiple == 0 for part in slices)


def test_worker_counts():
    assert resolve_workers(None) == resolve_workers(-1) >= 1
    assert (resolve_workers(3), resolve_workers(10**6)) == (3, 256)
    for workers, error in [(0, ValueError), (-2, ValueError), (True, TypeError), (2.0, TypeError)]:
        with pytest.raises(error, match="workers"):
            resolve_workers(workers)
