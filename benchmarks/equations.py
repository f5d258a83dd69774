"""Equations from physics, as matrices and right-hand sides in train form."""

import numpy as np

import sketchtt as st

from_terms, ones = st.TrainMatrix.from_terms, st.TensorTrain.ones


def second_difference(points):
    """-u'' on the inner points of the unit interval, with zero at both ends."""
    return (2 * np.eye(points) - np.eye(points, k=1) - np.eye(points, k=-1)) * (points + 1) ** 2


def poisson(order, points=64):
    shape, second = (points,) * order, second_difference(points)
    return from_terms(shape, [{k: second} for k in range(order)]), ones(shape)


def poisson_in_digits(digits, dimensions, interleaved=False):
    """2**digits points on each side. The digits of one coordinate stand together, or alternate."""
    up, terms = np.eye(2, k=1), []
    for own in np.arange(digits * dimensions).reshape(dimensions, -1, order="F" if interleaved else "C"):
        terms.append({own[0]: 2 * np.eye(2)})
        # A step to the next point sets one digit, and clears all that follow it.
        for k in range(digits):
            step = {own[k]: -up} | dict.fromkeys(own[k + 1 :], up.T)
            terms += [step, {axis: factor.T for axis, factor in step.items()}]
    shape = (2,) * (digits * dimensions)
    return from_terms(shape, terms) * (2**digits + 1) ** 2, ones(shape)


def convection(order, points=64, speed=50):
    """Diffusion in a steady wind, by upwind differences. The wind differs from axis to axis."""
    shape, upwind = (points,) * order, (np.eye(points) - np.eye(points, k=-1)) * (points + 1)
    terms = [{k: second_difference(points) + speed * (k + 1) / order * upwind} for k in range(order)]
    return from_terms(shape, terms), ones(shape)


def fokker_planck(order, points=48, step=0.05):
    """The matrix of an implicit Euler step, and a first density, for a chain of beads joined by springs."""
    x, width = np.linspace(-5, 5, points, retstep=True)
    second = (np.eye(points, k=1) - 2 * np.eye(points) + np.eye(points, k=-1)) / width**2
    first, place = (np.eye(points, k=1) - np.eye(points, k=-1)) / (2 * width), np.diag(x)
    terms = [{k: second / 2 + first @ place} for k in range(order)]
    terms += [{k: -0.3 * first, j: place} for k in range(order) for j in (k - 1, k + 1) if 0 <= j < order]
    shape = (points,) * order
    density = st.TensorTrain([np.exp(-((x - 1) ** 2))[None, :, None]] * order)
    return st.TrainMatrix.identity(shape) - step * from_terms(shape, terms), density


def heisenberg(spins):
    """An open chain of spins one half."""
    up, z = np.eye(2, k=1), np.diag([0.5, -0.5])
    pairs = (up / 2, up.T), (up.T / 2, up), (z, z)
    return from_terms((2,) * spins, [{k: a, k + 1: b} for k in range(spins - 1) for a, b in pairs])
