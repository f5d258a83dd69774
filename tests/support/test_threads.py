import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import pytest

from sketchtt._support import threads
from sketchtt._support.threads import resolve_workers, run_parallel, serial_blas, split_range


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
    released, finished, wait = threading.Event(), [], threads.wait

    def work(item):
        if item == 0:
            raise KeyboardInterrupt
        finished.append(released.wait(20))

    class FullPool(ThreadPoolExecutor):
        def submit(self, function, item):
            if failure == "start" and item == 2:
                raise KeyboardInterrupt
            return super().submit(function, item)

    # The other threads cannot end before the caller starts to wait for them.
    monkeypatch.setattr(threads, "wait", lambda futures: (released.set(), wait(futures)))
    monkeypatch.setattr(threads._shared, "pool", FullPool(2))
    with pytest.raises(KeyboardInterrupt):
        run_parallel(work, range(3))
    seen = list(finished)
    released.set()
    assert seen == [True] * (2 if failure == "work" else 1)


def test_an_error_in_another_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        run_parallel(lambda n: 1 / n, [1, 0])


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_start_again_after_fork():
    meet(3)
    child = multiprocessing.get_context("fork").Process(target=meet, args=(3,), daemon=True)
    child.start()
    child.join(30)
    assert child.exitcode == 0


def test_the_last_call_to_leave_lifts_the_limit_on_blas():
    controller = threads._blas_controller()
    if not controller.info():
        pytest.skip("this BLAS cannot be controlled")

    def limits():
        return {library["num_threads"] for library in controller.info()}

    before, first, second = limits(), serial_blas(), serial_blas()
    if before == {1}:
        pytest.skip("BLAS has only one thread here")
    caller = threading.Thread(target=first.__enter__)
    caller.start()
    caller.join()
    with second:
        first.__exit__(None, None, None)
        assert limits() == {1}
    assert limits() == before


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
