"""
A hyperspectral scene
=====================

Indian Pines is a patch of farmland that NASA's AVIRIS sensor recorded in 145 × 145 pixels and 200 bands.
Neighbouring bands look much alike, which is what a train makes use of. We ask for two errors, and see what
each one keeps.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import tensorly

import sketchtt as st

scene = np.load(Path(tensorly.__file__).parent / "datasets/data/Indian_pines_corrected.npy")

# %%
# ``tol`` is the relative error that we accept, and the ranks follow from it. `sketchtt.decompose` gives a
# train to compute with, and `sketchtt.compress` the smallest file at the same error.

trains = {}
for tol in (0.05, 0.02):
    fit = st.decompose(scene, tol=tol, rng=0)
    small = st.compress(scene, tol=tol)
    trains[f"{tol:.0%} error"] = fit.train
    print(
        f"tol {tol}: ranks {fit.train.ranks}, {scene.size / fit.train.n_parameters:.0f} times fewer numbers, "
        f"or a file {small.ratio:.0f} times smaller"
    )

# %%
# A train is indexed like an array, and computes only the cells that are asked for. The spectrum of a pixel
# keeps its shape at both errors, while the edges of the fields need the smaller one.

band, row, column = 29, 60, 80
versions = {"original": scene, **trains}
figure, panels = plt.subplot_mosaic([list(versions), ["spectrum"] * 3], figsize=(9, 6), layout="constrained")
low, high = np.percentile(scene[:, :, band], (1, 99))
for name, cube in versions.items():
    panels[name].imshow(cube[:, :, band], cmap="gray", vmin=low, vmax=high)
    panels[name].plot(column, row, "ro", fillstyle="none")
    panels[name].set(title=f"{name}, band {band}", xticks=[], yticks=[])
    look = {"color": "0.75", "linewidth": 4} if cube is scene else {"linewidth": 1}
    panels["spectrum"].plot(cube[row, column], label=name, **look)
panels["spectrum"].set(title="the circled pixel", xlabel="band", ylabel="sensor value")
panels["spectrum"].legend()
plt.show()
