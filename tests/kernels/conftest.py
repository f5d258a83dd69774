import pytest

from sketchtt._kernels import dispatch


@pytest.fixture(params=dispatch.available_instruction_sets())
def build(request, monkeypatch):
    """Each build of the vector kernels that this processor runs, which the library then uses too."""
    monkeypatch.setenv("SKETCHTT_INSTRUCTION_SET", request.param)
    module = dispatch.kernels()
    assert module.__name__.endswith(request.param)
    return module
