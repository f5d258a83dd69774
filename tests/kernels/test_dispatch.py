"""The choice among the builds of the kernels."""

import pytest

from sketchtt._kernels import dispatch


def test_a_build_for_another_processor_is_refused_with_its_cause(monkeypatch):
    monkeypatch.setattr(dispatch, "available_instruction_sets", tuple)
    with pytest.raises(ImportError, match="compiled for another processor"):
        dispatch.kernels()
