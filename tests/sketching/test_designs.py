"""Products with a design that is never formed, against the explicit one."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from sketching.definitions import assert_close, gaussian, tables_of

import sketchtt as st
from sketchtt.sketching import chains as chains_module
from sketchtt.sketching import designs
from sketchtt.sketching.chains import Chains

SHAPE, RANKS, SIZE = (6, 5, 9, 7), (1, 3, 4, 2, 1), 601


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    for module, name, value in [(designs, "SLICES", 6), (designs, "_CACHED", 1300), (designs, "BLOCK", 900)]:
        monkeypatch.setattr(module, name, value)
    monkeypatch.setattr(chains_module, "BLOCK", 900)
    monkeypatch.setattr("sketchtt._support.threads._WORK_PER_THREAD", 1)


def problem(dtype, k, hashes="contiguous"):
    rng, double = np.random.default_rng(0), np.promote_types(dtype, float)
    cores = [gaussian(rng, (RANKS[j], n, RANKS[j + 1]), double) for j, n in enumerate(SHAPE)]
    operator = st.TensorSketch(SHAPE, SIZE, rng=0, hashes=hashes)
    explicit = operator.apply_design(st.TensorTrain(cores), k).T
    observed = gaussian(rng, (SHAPE[k], SIZE), double)
    return Chains(tables_of(operator), SIZE, double, 2), cores, explicit, observed


@pytest.mark.parametrize("by_cells", [False, True])
@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
@pytest.mark.parametrize(
    ("k", "hashes"), [(0, "contiguous"), (1, "independent"), (2, "contiguous"), (3, "contiguous")]
)
def test_the_descent_is_that_of_the_explicit_design(by_cells, dtype, k, hashes):
    dtype = np.dtype(dtype)
    chains, cores, explicit, observed = problem(dtype, k, hashes)
    if by_cells:
        design = designs.CellDesign(chains, cores, k, dtype, 2)
    else:
        design = designs.FourierDesign(chains, *chains.sides(cores, k), dtype, 2)
    slices = gaussian(np.random.default_rng(1), (SHAPE[k], len(explicit)), observed.dtype)
    for own, seen in [
        (slices, observed),
        (None, np.asfortranarray(observed)),
        (slices, None),
        (None, csr_array(observed)),
    ]:
        misfit = (0 if seen is None else observed) - (0 if own is None else own @ explicit)
        descent, energy = design.descent(own, seen)
        assert_close(descent, misfit @ explicit.conj().T, 100 * np.finfo(dtype).eps)
        assert energy == pytest.approx(np.linalg.norm(misfit) ** 2, rel=1000 * float(np.finfo(dtype).eps))


@pytest.mark.parametrize("form", [np.asarray, csr_array])
@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
@pytest.mark.parametrize("k", range(4))
def test_normal_equations_are_summed_over_blocks(form, dtype, k):
    chains, cores, explicit, observed = problem(np.dtype(dtype), k)
    design = designs.FourierDesign(chains, *chains.sides(cores, k), np.dtype(dtype), 2)
    gram, target = design.normal_equations(form(observed))
    tolerance = 100 * np.finfo(dtype).eps
    assert_close(gram, explicit @ explicit.conj().T, tolerance)
    assert_close(target, observed @ explicit.conj().T, tolerance)
    assert_close(design.target(form(observed)), target, tolerance)
