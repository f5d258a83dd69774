"""
Heat in many dimensions
=======================

Two hot spots cool in a cube of twelve dimensions, whose faces are held at zero. With 48 points on each side
the grid has 10²⁰ cells, and `sketchtt.solve` takes each implicit time step on a train of about 900 numbers.
"""

import matplotlib.pyplot as plt
import numpy as np

import sketchtt as st

n, d, dt = 48, 12, 2e-4
shape = (n,) * d
grid = np.arange(1, n + 1) / (n + 1)
second = (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)) * (n + 1) ** 2
laplace = st.TrainMatrix.from_terms(shape, [{axis: second} for axis in range(d)])

# A spot is a product of one profile for each axis. The two differ in the first two axes.
wide = np.sin(np.pi * grid)
spots = [[np.exp(-(((grid - at) / 0.1) ** 2))] * 2 + [wide] * (d - 2) for at in (0.35, 0.65)]
start = sum(st.TensorTrain([profile[None, :, None] for profile in spot]) for spot in spots)

# %%
# A step of Crank and Nicolson's method solves one system. The last temperature is the first guess.

identity = st.TrainMatrix.identity(shape)
implicit, explicit = identity + dt / 2 * laplace, identity - dt / 2 * laplace
heat = [start]
for _ in range(60):
    heat.append(st.solve(implicit, explicit @ heat[-1], init=heat[-1], tol=1e-6, rng=0).train)
print(heat[-1])

# %%
# Heat spreads along each axis on its own here, so the exact solution on this grid is known and checks ours.

rates, waves = np.linalg.eigh(second)
spread = waves * np.exp(-rates * 60 * dt) @ waves.T
exact = st.TrainMatrix.from_kronecker([spread] * d) @ start
print(f"relative error at the end: {(heat[-1] - exact).norm() / exact.norm():.1e}")

# %%
# Each picture is the plane of the first two axes, through the middle of the other ten.

figure, panels = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
for panel, step in zip(panels, (0, 15, 60), strict=True):
    plane = heat[step][(slice(None), slice(None), *[n // 2] * (d - 2))]
    figure.colorbar(
        panel.imshow(plane, origin="lower", extent=(0, 1, 0, 1), cmap="inferno"), label="temperature"
    )
    panel.set_title(f"t = {step * dt:g}")
plt.show()
