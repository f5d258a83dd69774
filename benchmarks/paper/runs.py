"""The paper's three methods, called with its settings, and ours beside them."""

import numpy as np

import sketchtt as st

TS, RANDOM, ALS = "TT-TS", "TT-Random", "TT-ALS"
KEPT = "Sketch kept"
RANDOMIZED = (TS, RANDOM)
SIGMA = 0.5
# The paper never says what "close to TT-ALS" means. Here it is an error at most this many times as large.
CLOSE = 1.5


def fit(data, rank, method, *, sweeps, workers, size=None, sigma=SIGMA, seed=0):
    """TT-ALS has no noise to average, so it runs with σ = 0, where it is quickest."""
    sketching = {} if method == ALS else {"sketch_size": size}
    if method == KEPT:
        # Not the paper's: our own tt-ts, with its own hashes and sizes, from the same start.
        method, sigma, sketching = TS, None, {}
    elif method == TS:
        sketching |= {"hashes": "independent", "resketch": True}
    result = st.decompose(
        data,
        rank,
        method=method.lower(),
        sigma=0.0 if method == ALS else sigma,
        max_sweeps=sweeps,
        init="zeros",
        stop="never",
        rng=seed,
        workers=workers,
        progress=False,
        **sketching,
    )
    if not np.isfinite(errors(result)).all():
        raise FloatingPointError(f"{method} with m = {size} and σ = {sigma} gave a non-finite error")
    return result


def errors(result):
    return np.array([sweep.error for sweep in result.history])


def seconds(result):
    return np.array([sweep.seconds for sweep in result.history])


def first_close(curve, reference):
    """Return the index of the first error that is close to `reference`, or None."""
    (indices,) = np.nonzero(curve <= CLOSE * reference)
    return int(indices[0]) if len(indices) else None


def is_sooner(cost, other):
    """Compare the costs of reaching a goal, where None means that it was never reached."""
    return cost is not None and (other is None or cost < other)
