"""
A function of many variables
============================

A function of ten variables, on a grid of 32 points for each, has 10¹⁵ values. `sketchtt.cross` builds a train
of all of them from some tens of thousands, which it chooses itself.
"""

import matplotlib.pyplot as plt
import numpy as np

import sketchtt as st

grid = np.linspace(-1, 1, 32)
shape = (len(grid),) * 10


def ripple(indices):
    """Take a column of indices for each cell, and return a value for each."""
    x = grid[indices]
    return np.cos(2 * x.sum(axis=0)) / (1 + (x**2).sum(axis=0))


# %%
# A smaller error takes more calls. We check each train on cells that it has never seen.

cells = np.random.default_rng(1).integers(len(grid), size=(len(shape), 10_000))
truth = ripple(cells)
calls, errors = [], []
for tol in (1e-2, 1e-4, 1e-6, 1e-8):
    fit = st.cross(ripple, shape, tol=tol, rng=0)
    calls.append(fit.calls)
    errors.append(np.linalg.norm(fit.train[tuple(cells)] - truth) / np.linalg.norm(truth))
    print(f"tol {tol:.0e}: {fit.calls:,} calls, estimated error {fit.error:.1e}, checked {errors[-1]:.1e}")

# %%
# The train can now do what the function cannot, such as average over eight of the variables. Each pixel of
# the picture is the mean of 10¹² values.

average = fit.train.mean(axis=tuple(range(2, 10))).to_array()

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.semilogy(calls, errors, "o-")
left.set(xlabel="calls of the function", ylabel="relative error", title="the cost of accuracy")
figure.colorbar(right.pcolormesh(grid, grid, average, cmap="RdBu_r"))
right.set(xlabel="second variable", ylabel="first variable", title="the mean over the other eight", aspect=1)
plt.show()
