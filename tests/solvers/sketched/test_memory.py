"""The memory of a sketch and its fit is known, and refused, before the data is read."""

import numpy as np
import pytest
from kernels.operands import peak_bytes
from tensors import Counted, field

import sketchtt as st


@pytest.mark.parametrize(
    ("shape", "rank", "spikes"),
    [((200, 160, 200), 32, 0), ((150, 140, 150), 20, 60), ((30,) * 4, 12, 0), ((2500, 1700), 5, 0)],
)
def test_memory_needed_covers_the_fit(shape, rank, spikes):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(shape).cumsum(axis=0).cumsum(axis=-1)
    x.flat[rng.choice(x.size, spikes)] = 300 * x.std()
    needed = st.Sketch.memory_needed(shape, rank=rank)
    peak = peak_bytes(lambda: st.decompose(st.sketch(x, rank=rank, rng=0), rank, rng=0, memory=needed))
    assert needed / 4 < peak <= needed


@pytest.mark.parametrize("method", ["one-pass", "tt-ts"])
def test_a_fit_beyond_the_budget_is_refused_before_any_read(method):
    data = Counted(np.broadcast_to(1.0, (600, 600, 600)))
    with pytest.raises(MemoryError, match=r"and its fit needs [\d.]+ .iB of memory, but memory= allows 64"):
        st.decompose(data, 60, method=method, memory="64MiB")
    assert data.cells <= 1


def test_a_stream_is_refused_at_its_first_slice_or_as_soon_as_it_is_too_long():
    slices = iter([np.ones((300, 300))] * 5)
    with pytest.raises(MemoryError, match="and its fit"):
        st.decompose(slices, 100, axis=1, memory="64MiB")
    assert len(list(slices)) == 4
    slices = iter([np.ones((30, 30))] * 100_000)
    with pytest.raises(MemoryError, match="and its fit"):
        st.decompose(slices, 8, axis=1, memory="40MiB")
    assert len(list(slices)) > 90_000


def test_a_sketch_whose_fit_has_no_room_is_refused_when_it_is_made_or_grows(monkeypatch):
    shape = (300, None, 300)
    sketch = st.Sketch(shape, rank=30, rng=0).add(np.ones((300, 1, 300)))
    room = st.Sketch.memory_needed((300, 300, 300), rank=30)
    monkeypatch.setattr("sketchtt._support.memory.available_memory", lambda: room - 1)
    with pytest.raises(MemoryError, match="and its fit"):
        st.Sketch((300, 300, 300), rank=30)
    with pytest.raises(MemoryError, match="and its fit"):
        sketch.add(np.ones((300, 1, 300)), offset=(0, 600, 0))
    assert sketch.extent == (300, 1, 300)


def test_sweeps_that_can_read_again_take_a_smaller_sketch_to_stay_within_the_budget():
    x, budget = field((200, 400, 100)), 80 << 20
    fits = []
    assert (
        peak_bytes(lambda: fits.append(st.decompose(x, 32, method="tt-ts", memory=budget, rng=0))) <= budget
    )
    assert peak_bytes(lambda: st.decompose(x, 32, method="tt-ts", rng=0)) > budget
    assert st.relative_error(x, fits[0]) < 1.03 * st.decompose(x, 32).error
