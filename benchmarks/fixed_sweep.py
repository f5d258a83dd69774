"""One proximal sweep on a fixed sketch: by the library, and by the same formulas in NumPy and scipy.fft."""

import cases
import numpy as np
from scipy import fft, linalg

import sketchtt as st
from sketchtt._support.threads import resolve_workers, serial_blas
from sketchtt.sketching.chains import Chains
from sketchtt.solvers.als.sketched import SketchedSubproblems
from sketchtt.solvers.als.sweep import proximal_als

SIGMA = 0.5


class _StopAfterOneSweep:
    """Stands in for the solver's control, so that no error is measured."""

    sigma, error, stop_reason = SIGMA, 0.0, None

    def record(self, cores, squared_steps):
        self.cores, self.stop_reason = cores, "max_sweeps"


class FixedSweep:
    """A start, hashes and sketches. The sketches hold noise, since the work does not depend on them."""

    def __init__(self, order, length, rank, size):
        rng = np.random.default_rng(0)
        shape = (length,) * order
        self.size = size
        self.start = [core / np.sqrt(length * rank) for core in cases.random_train(shape, rank, rng).cores]
        factors = st.TensorSketch(shape, size, rng=rng).factors
        self.tables = [(factor.buckets, factor.signs) for factor in factors]
        self.sketches = [rng.standard_normal((length, size)) / np.sqrt(length * size) for _ in shape]

    def by_library(self, workers=None):
        workers = resolve_workers(workers)
        chains = [Chains(self.tables, self.size, np.dtype(float), workers)] * len(self.start)
        control = _StopAfterOneSweep()
        with serial_blas():
            problems = SketchedSubproblems(self.sketches, chains, workers)
            proximal_als(self.start, problems, control, workers)
        return st.TensorTrain(control.cores)

    def by_numpy(self):
        """Chains are cached here too. BLAS keeps to one thread, or NumPy's and SciPy's pools would fight."""
        with serial_blas(), fft.set_workers(resolve_workers(None)):
            return st.TensorTrain(self._numpy_sweep(list(self.start)))

    def _numpy_sweep(self, cores):
        left = np.ones((1, self.size // 2 + 1), complex)
        rights = [left]
        for k in range(len(cores) - 1, 0, -1):
            basis, triangle = np.linalg.qr(cores[k].reshape(len(cores[k]), -1).T)
            cores[k], cores[k - 1] = basis.T.reshape(cores[k].shape), cores[k - 1] @ triangle.T
            rights.append(np.einsum("abf,bf->af", self._spectrum(cores[k], k), rights[-1]))
        for k, sketch in enumerate(self.sketches):
            rank, length, next_rank = cores[k].shape
            design = fft.irfft(left[:, None] * rights.pop(), self.size).reshape(-1, self.size)
            gram = design @ design.T + SIGMA * np.eye(len(design))
            target = design @ sketch.T + SIGMA * cores[k].transpose(0, 2, 1).reshape(-1, length)
            solution = linalg.cho_solve(linalg.cho_factor(gram), target)
            cores[k] = solution.reshape(rank, next_rank, length).transpose(0, 2, 1)
            if rights:
                basis, triangle = np.linalg.qr(cores[k].reshape(-1, next_rank))
                cores[k], cores[k + 1] = (
                    basis.reshape(cores[k].shape),
                    np.tensordot(triangle, cores[k + 1], 1),
                )
                left = np.einsum("af,abf->bf", left, self._spectrum(cores[k], k))
        return cores

    def _spectrum(self, core, mode):
        buckets, signs = self.tables[mode]
        sketched = np.zeros((len(core), core.shape[2], self.size))
        np.add.at(sketched, (..., buckets), core.transpose(0, 2, 1) * signs)
        return fft.rfft(sketched)
