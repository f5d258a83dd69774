"""Fields and NetCDF files like those of a climate archive."""

import cases
import numpy as np
import scipy.fft

DIMS = ("time", "y", "x")
FIELDS = ("temperature", "noisy temperature", "rain", "sea with land")
DEFLATED = {"zlib": True, "complevel": 1, "shuffle": True}


def weather(shape, slope, memory, seed):
    """Maps of unit variance, whose amplitudes fall by `slope`. Each keeps a share of the one before."""
    rng, sides = np.random.default_rng(seed), shape[1:]
    waves = np.hypot(*np.ix_(np.fft.fftfreq(sides[0]), np.fft.rfftfreq(sides[1]))) * sides[1]
    gain, maps = ((waves**2 + 16) ** (-slope / 2)).astype(np.float32), np.empty(shape, np.float32)
    for step in range(shape[0]):
        new = scipy.fft.irfft2(gain * scipy.fft.rfft2(rng.standard_normal(sides, np.float32)), sides)
        maps[step] = memory * maps[step - 1] + (1 - memory**2) ** 0.5 * new if step else new
    return maps / maps.std()


def field(name, shape):
    """Return daily float32 maps of one of the `FIELDS`."""
    if name == "rain":
        return 4 * np.maximum(weather(shape, 1.3, 0.5, 1) - 0.3, 0) ** 2
    latitude = np.linspace(-1.55, 1.55, shape[1], dtype=np.float32)[:, None]
    season = np.sin(2 * np.pi / 365 * np.arange(shape[0], dtype=np.float32))[:, None, None]
    (height,) = weather((1, *shape[1:]), 1.5, 0, 5)
    climate = 255 + 45 * np.cos(latitude) + 12 * np.sin(latitude) * season + 3 * height
    if name == "sea with land":
        return np.where(height > 0.5, np.nan, climate + weather(shape, 1.7, 0.95, 2))
    noise = np.random.default_rng(3).standard_normal(shape, np.float32) if name == "noisy temperature" else 0
    return climate + 3 * weather(shape, 2, 0.8, 0) + noise


def as_dataset(values, start=0):
    import xarray as xr

    return xr.Dataset({"T": (DIMS, values)}, {"time": start + np.arange(len(values))})


def humidity():
    """Saturation humidity from CAM's temperatures, with a dry stratosphere. It spans five decades."""
    import xarray as xr

    with xr.open_dataset(cases.SHARED_DATA / "fields" / "cam_temperature.nc") as cam:
        saturated = 2.66 * np.exp(17.67 * (cam["T"] - 273.15) / (cam["T"] - 29.65)) / cam.lev
        return saturated.where(cam.lev >= 100, 3e-6 * (cam["T"] / 220) ** 2).values.astype(np.float32)


def write_variables(path, count, shape):
    """Write `count` variables of this `shape`, a step to a chunk."""
    import netCDF4

    maps = field("noisy temperature", (min(shape[0], 64), *shape[1:]))
    with netCDF4.Dataset(path, "w") as file:
        for dim, length in zip(DIMS, (None, *shape[1:]), strict=True):
            file.createDimension(dim, length)
        variables = [
            file.createVariable(f"v{k}", "f4", DIMS, chunksizes=(1, *shape[1:])) for k in range(count)
        ]
        for k, variable in enumerate(variables):
            for start in range(0, shape[0], len(maps)):
                part = maps[: shape[0] - start]
                variable[start : start + len(part)] = np.roll(part, k + start // 9, axis=2)


def deflate(path, copy):
    """Do what ``nccopy -d 4 -s`` does to a file without groups."""
    import netCDF4

    # An integer variable may declare NaN as its fill value.
    with netCDF4.Dataset(path) as old, netCDF4.Dataset(copy, "w") as new, np.errstate(invalid="ignore"):
        new.setncatts(old.__dict__)
        for name, dim in old.dimensions.items():
            new.createDimension(name, None if dim.isunlimited() else len(dim))
        for name, variable in old.variables.items():
            attrs, sides = variable.__dict__, variable.chunking()
            options = {} if variable.dtype is str else DEFLATED | {"complevel": 4}
            options |= {"chunksizes": sides} if isinstance(sides, list) else {}
            fill = attrs.pop("_FillValue", None)
            made = new.createVariable(name, variable.dtype, variable.dimensions, fill_value=fill, **options)
            made.setncatts(attrs)
            for each in (variable, made):
                each.set_auto_maskandscale(False)
                each.set_auto_chartostring(False)
            made[...] = variable[...]
