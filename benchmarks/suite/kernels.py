"""Each kernel, through the thinnest call that reaches it."""

import tempfile
from pathlib import Path

import cases
import numpy as np
from fixed_sweep import FixedSweep

import sketchtt as st

SKETCH_SIZE = 2048


def distance(result, expected):
    return float(np.linalg.norm(result - expected) / np.linalg.norm(expected))


def distortion(sketch, values):
    """How far the sketch is from keeping the norm."""
    return float(abs(np.linalg.norm(sketch) / np.linalg.norm(values) - 1))


class _Kernel:
    """A subclass's `setup` defines `call`, and its `error` judges what that returns."""

    def time_call(self, *params):
        self.call()

    def peakmem_call(self, *params):
        self.call()

    def track_error(self, *params):
        return self.error(self.call())

    track_error.unit = "relative error"


class DenseFibreSketch(_Kernel):
    params = (["float64", "float32", "uint8"], ["C", "F"])
    param_names = ("dtype", "order")

    def setup(self, dtype, order):
        self.data = (
            np.random.default_rng(0).integers(256, size=(200, 200, 100), dtype="u1").astype(dtype, order)
        )
        operator = st.TensorSketch(self.data.shape, SKETCH_SIZE, rng=0)
        self.call = lambda: operator.apply_fibres(self.data)

    def error(self, sketches):
        return distortion(sketches[0], self.data.astype(float))


class SparseFibreSketch(_Kernel):
    def setup(self):
        self.data = cases.scattered((300,) * 3, 500_000)
        operator = st.TensorSketch(self.data.shape, SKETCH_SIZE, rng=0)
        self.call = lambda: operator.apply_fibres(self.data)

    def error(self, sketches):
        return distortion(sketches[0], self.data.values)


class CountSketchModeProduct(_Kernel):
    def setup(self):
        self.core = np.random.default_rng(0).standard_normal((20, 5000, 20))
        operator = st.CountSketch(5000, SKETCH_SIZE, rng=0)
        self.call = lambda: operator.apply(self.core, axis=1)

    def error(self, sketch):
        return distortion(sketch, self.core)


class FourierChains(_Kernel):
    params = (4, 16)
    param_names = ("order",)

    def setup(self, order):
        self.sweep = FixedSweep(order, length=20, rank=10, size=SKETCH_SIZE)
        self.call = self.sweep.by_library

    def error(self, train):
        expected = self.sweep.by_numpy()
        return (train - expected).norm() / expected.norm()


class SparseContraction(_Kernel):
    def setup(self):
        data = cases.clustered((2000,) * 3, 200_000, 10)
        self.call = lambda: st.decompose(data, 10, method="tt-als", init="random", max_sweeps=2, rng=0)

    def error(self, fit):
        return fit.error


class EntrySorting(_Kernel):
    def setup(self):
        rng = np.random.default_rng(0)
        coords, self.values = rng.integers(1000, size=(3, 500_000)), rng.random(500_000)
        self.call = lambda: st.SparseTensor(coords, self.values)

    def error(self, tensor):
        return distance(tensor.values.sum(), self.values.sum())


class TrainEntries(_Kernel):
    def setup(self):
        rng = np.random.default_rng(0)
        self.train = cases.random_train((10,) * 6, 10, rng)
        self.index = tuple(rng.integers(10, size=(6, 200_000)))
        self.call = lambda: self.train[self.index]

    def error(self, values):
        return distance(values, self.train.to_array()[self.index])


class Rounding(_Kernel):
    def setup(self):
        train = cases.random_train((20,) * 10, 20, np.random.default_rng(0))
        self.doubled = train + train
        self.call = lambda: self.doubled.round(tol=1e-14)

    def error(self, rounded):
        return (rounded - self.doubled).norm() / self.doubled.norm()


class TextParsing(_Kernel):
    def setup(self):
        self.data = cases.scattered((100,) * 3, 50_000)
        self.folder = tempfile.TemporaryDirectory()
        path = Path(self.folder.name) / "entries.tns"
        np.savetxt(path, np.vstack([self.data.coords + 1, self.data.values]).T, "%d %d %d %.16e")
        self.call = lambda: st.read(path)

    def teardown(self):
        self.folder.cleanup()

    def error(self, tensor):
        return distance(tensor.values, self.data.values)
