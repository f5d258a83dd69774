"""Zarr arrays with our codecs, in either format and with either version of the library."""

import pytest

import sketchtt as st

zarr = pytest.importorskip("zarr")
HAS_ZARR_3 = int(zarr.__version__.split(".")[0]) >= 3
FORMATS = pytest.mark.parametrize("version", [2, 3] if HAS_ZARR_3 else [2])
NEEDS_ZARR_3 = pytest.mark.skipif(not HAS_ZARR_3, reason="needs Zarr 3")


def stored_bytes(path):
    return sum(file.stat().st_size for file in path.rglob("*") if file.is_file())


def encoding(version, **goal):
    if version == 3:
        return {"serializer": st.codecs.ZarrCodec(**goal)}
    return (
        {"compressors": [st.codecs.NumCodec(**goal)]}
        if HAS_ZARR_3
        else {"compressor": st.codecs.NumCodec(**goal)}
    )


def create(path, version, goal, **options):
    if HAS_ZARR_3:
        return zarr.create_array(path, zarr_format=version, **options, **encoding(version, **goal))
    return zarr.create(
        store=path if isinstance(path, dict) else str(path), **options, **encoding(version, **goal)
    )
