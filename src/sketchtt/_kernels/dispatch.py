"""The choice, at run time, among the builds of the vector kernels."""

import os
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from sketchtt._kernels.processor import supported

_VARIABLE = "SKETCHTT_INSTRUCTION_SET"


@cache
def available_instruction_sets() -> tuple[str, ...]:
    """Return the builds that exist and that this processor can run, the widest first."""
    return tuple(name for name in supported() if find_spec(f"{__package__}.{name}"))


def instruction_set() -> str:
    """Return the vector instructions that the kernels use: ``"avx512"``, ``"avx2"`` or ``"portable"``.

    The widest that the processor has is taken, unless the environment variable
    ``SKETCHTT_INSTRUCTION_SET`` names another.
    """
    available = available_instruction_sets()
    if not available:
        raise ImportError(
            "sketchtt was compiled for another processor than this one; install it again on this machine"
        )
    name = os.environ.get(_VARIABLE) or available[0]
    if name not in available:
        raise ValueError(f"{_VARIABLE} is {name!r}, but this machine can run only {', '.join(available)}")
    return name


@cache
def _build(name: str) -> ModuleType:
    return import_module(f"{__package__}.{name}")


def kernels() -> ModuleType:
    """Return the module of vector kernels for `instruction_set`."""
    return _build(instruction_set())


def codec_kernels() -> ModuleType:
    """Return the kernels of the codec for `instruction_set`. Every build decodes to the same bits."""
    return _build(f"codec_{instruction_set()}")
