"""Late imports of optional packages."""

from importlib import import_module
from types import ModuleType


def import_optional(module: str, purpose: str, package: str | None = None) -> ModuleType:
    """Import `module`, or raise an ``ImportError`` that gives the command to install `package`."""
    try:
        return import_module(module)
    except ImportError as error:
        package = package or module.partition(".")[0]
        message = f"{purpose} needs the package {package}; install it with: pip install {package}"
        raise ImportError(message) from error
