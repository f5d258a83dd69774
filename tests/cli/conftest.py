import json
from dataclasses import dataclass

import numpy as np
import pytest

import sketchtt as st
from sketchtt.cli import main


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def facts(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    def refusal(self, code=1):
        """The single line of a failure."""
        assert (self.code, self.out) == (code, "")
        assert self.err.startswith("sketchtt: error: ")
        assert self.err.count("\n") == 1
        return self.err


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def command(line):
        code = main(line.split())
        return Result(code, *capsys.readouterr())

    return command


@pytest.fixture
def cube(tmp_path):
    """A tensor of ranks (3, 3), saved as cube.npy and, exactly, as train.npz."""
    rng = np.random.default_rng(0)
    train = st.TensorTrain([rng.normal(size=shape) for shape in [(1, 24, 3), (3, 20, 3), (3, 16, 1)]])
    train.save(tmp_path / "train.npz")
    np.save(tmp_path / "cube.npy", train.to_array())
    return train.to_array()
