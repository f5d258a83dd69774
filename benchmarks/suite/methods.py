"""Whole decompositions."""

import cases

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


class Sparse(_Decomposition):
    params = ("auto", "tt-ts", "tt-als", "tt-random")

    def setup(self, method):
        self.data = cases.clustered((500, 400, 300), 50_000, 2 * RANK)
