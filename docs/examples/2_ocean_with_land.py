"""
An ocean file with land
=======================

OSTIA is the Met Office's analysis of sea surface temperature. This NetCDF file holds 54 months of a strip
along the equator. A quarter of its cells are land, which the file marks with a fill value.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import iris_sample_data
import matplotlib.pyplot as plt
import xarray as xr

import sketchtt as st

path = Path(iris_sample_data.path) / "ostia_monthly.nc"

# %%
# The file goes in as it is. ``max_error`` is in the data's units, so no cell will be more than 0.05 K off.
# xarray opens the result, with its dates and coordinates.

small = st.compress(path, max_error=0.05)
print(f"{path.stat().st_size:,} bytes became {small.nbytes:,}")

with TemporaryDirectory() as folder:
    small.save(Path(folder) / "ostia.stt")
    back = xr.load_dataset(Path(folder) / "ostia.stt").surface_temperature

# %%
# The land comes back as NaN, in the same cells, and the bound holds everywhere else.

original = xr.load_dataset(path).surface_temperature
error = back - original
print("the same land:", bool((back.isnull() == original.isnull()).all()))
print(f"the largest error: {abs(error).max().item():.4f} K")

figure, panels = plt.subplots(3, figsize=(9, 5.5), sharex=True, layout="constrained")
maps = {"original": original, "restored": back, "error": error}
for axes, (name, field) in zip(panels, maps.items(), strict=True):
    look = {"cmap": "RdBu_r"} if field is error else {"cmap": "inferno", "vmin": 295, "vmax": 304}
    field.sel(time="2009-12").squeeze().plot(ax=axes, cbar_kwargs={"label": "K", "aspect": 8}, **look)
    axes.set(title=f"{name}, December 2009", xlabel="", ylabel="latitude", facecolor="0.7")
panels[-1].set_xlabel("longitude")
plt.show()
