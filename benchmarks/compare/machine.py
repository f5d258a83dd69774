"""The hardware and the versions that a run's figures belong to."""

import platform
import re
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import psutil

import sketchtt as st
from sketchtt._support.threads import resolve_workers

PACKAGES = ("numpy", "scipy", "pyfftw", "tensorly", "teneva", "tt-sketch", "hdf5plugin", "physics-tenpy")


def describe_machine():
    versions = ", ".join(f"{name} {_version(name)}" for name in PACKAGES)
    return (
        f"{_processor()}, {resolve_workers(None)} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB, "
        f"{platform.system()}; kernels for {st.instruction_set()}.\n"
        f"Python {platform.python_version()}, sketchtt {st.__version__}, {versions}.\n"
        "Times are medians of interleaved runs. Brackets give the range of a ratio over the rounds."
    )


def _processor():
    listing = Path("/proc/cpuinfo")
    model = listing.exists() and re.search(r"model name\s*: (.*)", listing.read_text())
    return model[1] if model else platform.machine()


def _version(package):
    try:
        return version(package)
    except PackageNotFoundError:
        return "absent"
