"""Whole decompositions and compressions."""

import tempfile
from pathlib import Path

import archives
import cases
import equations
import numpy as np
from functions import FUNCTIONS

import sketchtt as st

RANK = 5


class _Decomposition:
    param_names = ("method",)

    def decompose(self, method):
        return st.decompose(self.data, RANK, method=method, max_sweeps=10, rng=0, progress=False)

    def time_decompose(self, method):
        self.decompose(method)

    def peakmem_decompose(self, method):
        self.decompose(method)

    def track_error(self, method):
        return st.relative_error(self.data, self.decompose(method))

    track_error.unit = "relative error"


class Dense(_Decomposition):
    params = ("auto", "two-pass", "one-pass", "tt-ts", "tt-als", "tt-random", "tt-svd")

    def setup(self, method):
        self.data = cases.synthetic(shape=(50, 40, 30, 20), rank=RANK)


class Tolerance(_Decomposition):
    params = (1e-2, 1e-4, 1e-9)
    param_names = ("tol",)

    def setup(self, tol):
        self.data = cases.turbulence(128)

    def decompose(self, tol):
        return st.decompose(self.data, tol=tol, rng=0, progress=False)


class Small(_Decomposition):
    params = ("auto",)

    def setup(self, method):
        self.data = cases.synthetic(shape=(10,) * 4, rank=RANK)

    def decompose(self, method):
        return st.decompose(self.data, RANK, progress=False)


class Sparse(_Decomposition):
    params = ("auto", "tt-ts", "tt-als", "tt-random")

    def setup(self, method):
        self.data = cases.clustered((500, 400, 300), 50_000, 2 * RANK)


class Gaps(_Decomposition):
    params = (0.05, 0.7)
    param_names = ("known",)

    def setup(self, known):
        x = cases.synthetic(shape=(50, 40, 30, 20), rank=RANK)
        self.data = np.ma.array(x, mask=cases.sampled(x, known)[1])

    def decompose(self, known):
        return st.decompose(self.data, RANK, rng=0, progress=False)


class SmallFiles:
    params = (("tol", "max_error"), (1e-2, 1e-4))
    param_names = ("goal", "error")

    def setup(self, goal, error):
        data = cases.turbulence(128).astype(np.float32)
        self.data = data / np.ptp(data)
        self.stored = self.compress(goal, error).to_bytes()

    def compress(self, goal, error):
        return st.compress(self.data, **{goal: error}, rng=0, progress=False)

    def time_compress(self, goal, error):
        self.compress(goal, error)

    def peakmem_compress(self, goal, error):
        self.compress(goal, error)

    def time_decode(self, goal, error):
        st.Compressed(self.stored).to_array()

    def track_bytes(self, goal, error):
        return len(self.stored)

    track_bytes.unit = "bytes"


class Efforts:
    """The kinds of tile and the choice between them: turbulence is predicted, and waves make a train."""

    params = (("turbulence", "waves"), ("fast", "default", "best"))
    param_names = ("data", "effort")

    def setup(self, name, effort):
        t, y, x = np.ogrid[0:9:128j, 0:9:128j, 0:9:128j]
        data = cases.turbulence(128) if name == "turbulence" else np.sin(t * x + y) * np.cos(x * y / 3)
        self.data = (data / np.ptp(data)).astype(np.float32)
        self.stored = self.compress(effort).to_bytes()

    def compress(self, effort):
        return st.compress(self.data, max_error=1e-3, effort=effort, workers=1, progress=False)

    def time_compress(self, name, effort):
        self.compress(effort)

    def time_decode(self, name, effort):
        st.Compressed(self.stored).to_array()

    def track_bytes(self, name, effort):
        return len(self.stored)

    track_bytes.unit = "bytes"


class Appending:
    """One more map for a file that has grown by so many."""

    params = (1, 20)
    param_names = ("steps",)
    # Each call needs the file as `setup` left it.
    number, warmup_time = 1, 0

    def setup(self, steps):
        x = archives.field("temperature", (steps + 1, 192, 288))
        first, *later, self.step = (archives.as_dataset(x[k : k + 1], k) for k in range(len(x)))
        self.folder = tempfile.TemporaryDirectory()
        self.path = Path(self.folder.name, "growing.stt")
        st.compress(first, max_error=0.05, progress=False).save(self.path)
        for step in later:
            st.append(self.path, step, "time", progress=False)

    def teardown(self, steps):
        self.folder.cleanup()

    def time_append(self, steps):
        st.append(self.path, self.step, "time", progress=False)


class Slices:
    """The default tiles of a field that is too large to be one."""

    params = ("map", "series")
    param_names = ("slice",)

    def setup_cache(self):
        x = archives.field("temperature", (365, 192, 288))
        return st.compress(x, max_error=0.05, progress=False).to_bytes()

    def time_slice(self, stored, name):
        st.Compressed(stored)[{"map": np.s_[200], "series": np.s_[:, 100, 150]}[name]]


class StructuredData:
    """Data on which parts of the encoder gain that smooth fields leave idle."""

    params = ("exact train", "train at its noise", "repeated pattern", "showers", "few cells")
    param_names = ("data",)

    def setup(self, name):
        rng, field = np.random.default_rng(0), cases.power_law((12, 40, 50), 1.0)
        train = cases.random_train((14,) * 4, 3, rng).to_array()
        showers = rng.gamma(0.5, 3, field.shape) * (rng.random(field.shape) > 0.3)
        self.data, self.goal = {
            "exact train": (train, {"tol": 1e-6}),
            "train at its noise": (train + 0.05 * rng.standard_normal(train.shape), {"rmse": 0.05}),
            "repeated pattern": (np.tile(rng.standard_normal(500), 60), {"max_error": 1e-3}),
            "showers": (showers - 1e-4 * (field > field.std()), {"rmse": 0.4}),
            "few cells": (field / field.std() * (rng.random(field.shape) < 0.05), {"rmse": 0.05}),
        }[name]

    def track_bytes(self, name):
        return st.compress(self.data, **self.goal, rng=0, progress=False).nbytes

    track_bytes.unit = "bytes"


class Cross:
    params = ("Ackley", "Rosenbrock", "piston")
    param_names = ("function",)

    def cross(self, name):
        function = FUNCTIONS[name]
        return st.cross(function.on_grid(), function.shape, tol=function.tol, rng=0, progress=False)

    def time_cross(self, name):
        self.cross(name)

    def track_calls(self, name):
        return self.cross(name).calls

    track_calls.unit = "cells"


class Equations:
    def setup(self):
        self.poisson, self.digits = equations.poisson(10), equations.poisson_in_digits(10, 2)
        self.chain = equations.heisenberg(30)

    def time_poisson(self):
        st.solve(*self.poisson, rng=0, progress=False)

    def time_poisson_in_digits(self):
        st.solve(*self.digits, rng=0, progress=False)

    def time_ground_state(self):
        st.eigsh(self.chain, rank=32, rng=0, progress=False)

    def time_from_terms(self):
        equations.poisson(20)


class Products:
    def setup(self):
        rng = np.random.default_rng(0)
        self.first, self.second = (cases.random_train([20] * 10, 30, rng) for _ in range(2))

    def time_multiply(self):
        self.first.multiply(self.second, 30, rng=0)

    def peakmem_multiply(self):
        self.first.multiply(self.second, 30, rng=0)
