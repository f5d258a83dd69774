"""Taking a dense array out of another library's container."""

from typing import Any


def unwrap(data: Any) -> Any:
    """Return the array that a container holds, without reading one that is lazy. Other objects pass through."""
    package = type(data).__module__.partition(".")[0]
    if package == "xarray":
        if not hasattr(data, "variable") and not hasattr(data, "data"):
            raise TypeError("an xarray Dataset holds several arrays; choose one, as in dataset['name']")
        variable = getattr(data, "variable", data)
        # Asking a variable that is still on disk for its data would read all of it.
        return (
            variable
            if variable.chunks is None and not getattr(variable, "_in_memory", True)
            else unwrap(variable.data)
        )
    return data.data if package == "pyttb" and type(data).__name__ == "tensor" else data
