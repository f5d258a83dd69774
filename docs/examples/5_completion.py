"""
Filling in missing cells
========================

A train has far fewer numbers than its tensor, so a small part of the cells can determine it. We keep a tenth
of the Indian Pines scene (AVIRIS), at random, and let a train predict the rest.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import tensorly

import sketchtt as st

scene = np.load(Path(tensorly.__file__).parent / "datasets/data/Indian_pines_corrected.npy")
is_hidden = np.random.default_rng(0).random(scene.shape) > 0.1

# %%
# ``missing`` marks the cells that the fit may not see. We give no rank, so the fit holds out some known cells
# and lets them choose it. Their error tells how good the predictions are, which we can check here.
#
# There are two ranks. The first lies between the rows and the columns, and the second is the number of
# spectra that every pixel is mixed from.

fit = st.decompose(scene, missing=is_hidden, rng=0)
print(f"ranks {fit.train.ranks}: error {fit.error:.3f} on the known cells")
print(f"{fit.validation_error:.3f} expected on the hidden cells")
print(f"{st.relative_error(scene, fit, missing=~is_hidden):.3f} found there")

band = 29
pictures = {
    "the known tenth": np.ma.array(scene, mask=is_hidden)[:, :, band],
    "completed": fit.train[:, :, band],
    "the truth": scene[:, :, band],
}
low, high = np.percentile(scene[:, :, band], (1, 99))
figure, panels = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for axes, (name, picture) in zip(panels, pictures.items(), strict=True):
    axes.imshow(picture, vmin=low, vmax=high, interpolation="nearest")
    axes.set(title=name, xticks=[], yticks=[])
plt.show()
