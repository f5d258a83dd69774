"""The usual test functions of cross approximation and optimisation, on even grids."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Function(NamedTuple):
    """`formula` takes points shaped (d, n). `low` and `high` are numbers, or one number for each mode."""

    formula: Callable
    low: object
    high: object
    order: int = 10
    size: int = 32
    tol: float = 1e-6

    @property
    def shape(self):
        return (self.size,) * self.order

    def on_grid(self):
        """Return it as a function of indices shaped (d, n)."""
        low, high = (np.reshape(end, (-1, 1)).astype(float) for end in (self.low, self.high))
        step = (high - low) / (self.size - 1)
        return lambda indices: self.formula(low + step * indices)


def ackley(x):
    radius, waves = np.sqrt(np.mean(x**2, axis=0)), np.mean(np.cos(2 * np.pi * x), axis=0)
    return 20 + np.e - 20 * np.exp(-0.2 * radius) - np.exp(waves)


def griewank(x):
    return (
        1 + np.sum(x**2, axis=0) / 4000 - np.cos(x / np.sqrt(np.arange(1, len(x) + 1))[:, None]).prod(axis=0)
    )


def rastrigin(x):
    return np.sum(10 + x**2 - 10 * np.cos(2 * np.pi * x), axis=0)


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2, axis=0)


def schaffer(x):
    squares = x[:-1] ** 2 + x[1:] ** 2
    return np.sum(0.5 + (np.sin(np.sqrt(squares)) ** 2 - 0.5) / (1 + 0.001 * squares) ** 2, axis=0)


def piston(x):
    """The seconds that one cycle of a piston takes."""
    mass, area, volume, spring, pressure, ambient, filling = x
    force, gas = (
        pressure * area + 19.62 * mass - spring * volume / area,
        pressure * volume * ambient / filling,
    )
    moved = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / moved**2))


def borehole(x):
    """The flow of water between two aquifers."""
    radius, reach, upper, upper_head, lower, lower_head, length, conductivity = x
    spread = np.log(reach / radius)
    resistance = 1 + 2 * length * upper / (spread * radius**2 * conductivity) + upper / lower
    return 2 * np.pi * upper * (upper_head - lower_head) / (spread * resistance)


FUNCTIONS = {
    "1/√(1 + ‖x‖²)": Function(lambda x: 1 / np.sqrt(1 + np.sum(x**2, axis=0)), -1, 1),
    "sin(Σi/7)": Function(lambda x: np.sin(x.sum(axis=0) / 7), 0, 7, order=100, size=8, tol=1e-10),
    "1/(1 + Σi)": Function(lambda x: 1 / (1 + x.sum(axis=0)), 0, 31),
    "Ackley": Function(ackley, -32.768, 32.768),
    "Griewank": Function(griewank, -600, 600, tol=1e-10),
    "Rastrigin": Function(rastrigin, -5.12, 5.12, tol=1e-10),
    "Rosenbrock": Function(rosenbrock, -2.048, 2.048, tol=1e-10),
    "Schaffer": Function(schaffer, -100, 100),
    "piston": Function(
        piston,
        (30, 0.005, 0.002, 1e3, 9e4, 290, 340),
        (60, 0.02, 0.01, 5e3, 1.1e5, 296, 360),
        order=7,
        tol=1e-5,
    ),
    "borehole": Function(
        borehole,
        (0.05, 100, 63070, 990, 63.1, 700, 1120, 9855),
        (0.15, 5e4, 115600, 1110, 116, 820, 1680, 12045),
        order=8,
    ),
}
