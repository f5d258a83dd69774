"""What may be asked of an input."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from sketchtt._support.magnitude import relative
from sketchtt._support.progress import Progress
from sketchtt.linalg.matrices import Matrix
from sketchtt.linalg.short_side import ShortSide
from sketchtt.sketching.grouping import Grouping, each_mode
from sketchtt.sketching.hashes import TableHash, Tables
from sketchtt.sketching.hashing import Hashing
from sketchtt.sketching.probe import Probe, probe_hashing
from sketchtt.sketching.scheme import Scheme, Sizes
from sketchtt.sketching.sketch import Sketch
from sketchtt.train import TensorTrain
from sketchtt.train.cores import Cores, core_type
from sketchtt.train.gaps.gap_map import GapMap
from sketchtt.train.orthogonal import norm
from sketchtt.train.scaling import in_units, scale_by_power_of_two
from sketchtt.train.tensor_train import train_of

Kind = Literal["array", "stored", "dask", "stream", "sparse", "train", "sketch"]


@dataclass(frozen=True)
class Gaps:
    """What there is to say about the gaps of an input."""

    # The number of known cells, and their mean in the source's units.
    known: int
    mean: complex
    # For each mode, the slices that have no known cell.
    empty_slices: Sequence[np.ndarray]
    where: GapMap
    # The end modes along which every fibre is either wholly known or wholly a gap, as time is for land.
    constant_modes: tuple[int, ...] = ()


class Traits(NamedTuple):
    """What is known of an input before it is read. A stream has ``None`` in its `shape`."""

    kind: Kind
    shape: tuple[Any, ...]
    dtype: np.dtype
    # The budget in bytes, for data that is read in blocks.
    memory: int | None = None
    # The number of entries of sparse data, and the sizes of a sketch.
    entries: int = 0
    sizes: Sizes | None = None
    gaps: Gaps | None = None


@dataclass(frozen=True)
class Frames:
    """Bases for the leading and the trailing modes; one may be absent.

    `left` is shaped (n_1, ..., n_i, width) and `right` (n_j, ..., n_d, width). They are used as they stand,
    with no conjugation.
    """

    left: np.ndarray | None = None
    right: np.ndarray | None = None


class Contractions(Protocol):
    """The data contracted with all cores but one, for the cores in turn from left to right."""

    def around(self, cores: Cores, k: int) -> np.ndarray:
        """Return the contraction with the conjugates of all cores but `k`, shaped like core `k`."""


class Source:
    """An input, presented as the data times ``2 ** -exponent``, whose norm is near 1.

    Cores that go in and out are in these units and in double precision. `passes` counts reads of the whole
    input. Each kind of input overrides what it can do, and the planner asks for nothing else. If it has
    `gaps`, its energy and all errors are over the known cells.
    """

    kind: Kind
    gaps: Gaps | None = None

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.shape = shape
        self.dtype = dtype
        self.passes = 0
        self.memory: int | None = None
        self.workers = 1
        self.progress = Progress()
        self._exponent = 0
        self._energy: float | None = None

    @property
    def traits(self) -> Traits:
        """What the planner needs to know."""
        return Traits(self.kind, self.shape, self.dtype, self.memory, gaps=self.gaps)

    @property
    def energy(self) -> float:
        """The squared norm."""
        assert self._energy is not None
        return self._energy

    @property
    def known_energy(self) -> float | None:
        """The squared norm, if it can be had without another read."""
        return self._energy

    @property
    def exponent(self) -> int:
        """The power of two that has been taken out of the data."""
        return self._exponent

    @property
    def is_complex(self) -> bool:
        """Whether the data has an imaginary part."""
        return self.dtype.kind == "c"

    @property
    def double(self) -> np.dtype:
        """The type of the solvers' cores."""
        return np.dtype(complex if self.is_complex else float)

    @property
    def single(self) -> np.dtype:
        """The type for products whose rounding the error hides."""
        return np.dtype(np.complex64 if self.is_complex else np.float32)

    @property
    def result_type(self) -> np.dtype:
        """The type of the cores that the user gets."""
        return core_type(self.dtype)

    @property
    def known_cells(self) -> int:
        """The number of cells that are not gaps."""
        return self.gaps.known if self.gaps else math.prod(self.shape)

    @property
    def known_share(self) -> float:
        """The known cells over all cells, or the least that a float can divide by."""
        return max(self.known_cells / math.prod(self.shape), 1e-300)

    def root_mean_square(self, energy: float) -> float:
        """Return, in the data's own units, the size of a cell if the known ones share `energy`."""
        if not energy > 0:
            return 0.0
        # The number of cells may be beyond the range of a float.
        power = (math.log2(energy) - math.log2(self.known_cells)) / 2 + self.exponent
        return 2.0**power if power < 1024 else math.inf

    def sketch(
        self, grouping: Grouping, hashings: Sequence[Hashing], may_use_single: bool = False
    ) -> list[Any]:
        """Return the sketch for each hashing, dense or sparse, from one read."""
        raise NotImplementedError

    def sampled_energies(self, split: int, side: int) -> np.ndarray | None:
        """Return, with no read, the spectrum of about `side` rows and columns of an unfolding, in shares.

        ``None`` stands for a source that cannot be sampled, or a sample that shows nothing.
        """
        return None

    def sketch_modes(self, tables: Sequence[Tables], size: int, may_use_single: bool) -> list[Any]:
        """Return the sketch of each mode under one TensorSketch, from one read."""
        hashes = tuple(TableHash(size, *pair) for pair in tables)
        return self.sketch(each_mode(self.shape), [Hashing(hashes, k) for k in range(len(hashes))])

    def sketch_once(self, sizes: Sizes, rng: np.random.Generator, family: str) -> tuple[Scheme, list[Any]]:
        """Return a scheme of these sizes and the sketch for each of its hashings."""
        scheme = sizes.draw(rng, family)
        return scheme, self.sketch(scheme.grouping, scheme.hashings)

    def add_to(self, sketch: Sketch, offset: Sequence[int] | None) -> None:
        """Add the data, in its own units, to `sketch`, with its first cell at `offset`."""
        raise TypeError(f"a {self.kind} is already a summary; give it to decompose")

    def probe(self, rng: np.random.Generator) -> Probe:
        """Return an estimator of errors, from one read."""
        grouping, hashing = probe_hashing(self.shape, rng)
        return self.as_probe(grouping, hashing, self.sketch(grouping, [hashing])[0])

    def as_probe(self, grouping: Grouping, hashing: Hashing, sketch: Any) -> Probe:
        """Return the estimator of errors that a `sketch` of this data gives."""
        return Probe(grouping, hashing, sketch, self.shape, self.known_energy, self.workers)

    def sample(self, indices: np.ndarray) -> list[Any]:
        """Return for each mode its fibres through the cells `indices` (d, m), shaped (n, m)."""
        raise NotImplementedError

    def contractions(self) -> Contractions:
        """Return the exact right-hand sides of one sweep."""
        raise NotImplementedError

    def unfolding(self, split: int) -> Matrix:
        """Return the data with the modes before `split` as rows."""
        raise NotImplementedError

    def short_side(self, modes: range, dtype: np.dtype | None) -> ShortSide:
        """Return the Gram matrix of the leading or trailing `modes` in `dtype`, or else their factor."""
        raise NotImplementedError

    def sparse_unfolding(self, mirrored: bool) -> Any:
        """Return the first unfolding of the data, or of its mirror image, whose remainders stay sparse."""
        raise NotImplementedError

    def project(self, frames: Frames, dtype: np.dtype) -> np.ndarray:
        """Contract the data with `frames`. In the result, the width of each takes the place of its modes."""
        raise NotImplementedError

    def project_and_probe(
        self, frames: Frames, dtype: np.dtype, rng: np.random.Generator
    ) -> tuple[np.ndarray, Probe]:
        """Return `project` and `probe` from the same read."""
        raise NotImplementedError

    def cells(self) -> np.ndarray:
        """Return data that is in memory in its own units, contiguous and in a type that the kernels read."""
        raise NotImplementedError

    def keep_units(self, energy: float) -> None:
        """Take no power of two out of the data, whose `energy` a solver has found in its `cells`."""
        self._energy = energy

    def to_array(self) -> np.ndarray:
        """Return the data as a new array of double precision."""
        raise NotImplementedError

    def to_train(self) -> TensorTrain:
        """Return the data as a train, exactly."""
        raise NotImplementedError

    def load(self) -> "Source":
        """Return a dense copy of the data in memory."""
        raise NotImplementedError

    def constant(self) -> Cores:
        """Return the train that has the mean of the known cells everywhere."""
        assert self.gaps is not None
        ones = [np.ones((1, length, 1), self.double) for length in self.shape]
        return [*ones[:-1], ones[-1] * self.gaps.mean]

    def spread(self) -> float:
        """Return the relative error of `constant`, or the least that rounding lets it be."""
        assert self.gaps is not None
        share = self.gaps.known * abs(self.gaps.mean) ** 2 / (self.energy or 1.0)
        return math.sqrt(max(1 - share, np.finfo(float).eps))

    def filled(self, cores: Cores) -> "Filled":
        """Return the data with a train's values in its gaps. It is valid until the next call."""
        raise NotImplementedError

    def known_entries(self) -> "Source":
        """Return the known cells as a list of entries."""
        raise NotImplementedError

    def entry_problems(self) -> Any:
        """Return the least-squares problems of one sweep over a list of known entries."""
        raise NotImplementedError

    def sampled_unfolding(self) -> Any:
        """Return the first unfolding of a list of known entries, less their mean, as a sample of it all."""
        raise NotImplementedError

    def projected(self, basis: np.ndarray, mode: int) -> "Source":
        """Return the data in memory, with one of the gaps' constant modes in an orthonormal basis."""
        raise NotImplementedError

    def trimmed(self, spare: int) -> "Source":
        """Return the data without slices that are known to be empty, but with `spare` in every mode."""
        return self

    def peak(self) -> float:
        """Return the largest magnitude, in the data's own units."""
        raise ValueError("give peak=: the largest value of a train or an iterator cannot be looked up")

    def squared_error(self, cores: Cores) -> float:
        """Return the squared distance of the known cells from `cores`, accurate down to rounding."""
        raise NotImplementedError

    def error(self, cores: Cores) -> float:
        """Return the relative error of `cores`."""
        return relative(self.squared_error(cores), self.energy)

    def energy_of(self, cores: Cores) -> float:
        """Return the squared norm of `cores` on the known cells, if the data is zero."""
        return self.squared_error(cores) if self.gaps else norm(cores) ** 2

    def error_of(self, train: TensorTrain) -> float:
        """Return the relative error of a user's train."""
        return self.error(in_units(train.cores, self.exponent, self.double))

    def require_shape(self, train: TensorTrain, name: str) -> None:
        """Refuse a train of another shape, as far as the data's is known."""
        sides = zip(self.shape, train.shape, strict=False)
        if len(self.shape) != train.ndim or any(own not in (None, other) for own, other in sides):
            raise ValueError(f"the data has shape {self.shape}, but {name} has shape {train.shape}")

    def adopt(self, init: TensorTrain) -> Cores:
        """Return the cores of a user's start in this source's units."""
        self.require_shape(init, "init")
        cores = in_units(init.cores, self.exponent, self.double)
        if init.dtype.kind == "c" and not self.is_complex:
            raise TypeError("init is complex, but the data is real")
        return cores

    def restore(self, cores: Cores) -> TensorTrain:
        """Return `cores` as a train in the data's own units and type."""
        dtype = self.result_type
        copies = [np.array(core, dtype, order="C") for core in cores]
        return train_of(scale_by_power_of_two(copies, self.exponent))

    def as_stored(self, cores: Cores) -> Cores:
        """Return `cores` with the rounding that `restore` would give them."""
        return [core.astype(self.result_type, copy=False).astype(core.dtype, copy=False) for core in cores]


class Filled(NamedTuple):
    """Data without gaps, in the units of the source that it stands for."""

    source: Source
    # Gives the squared distance of the known cells from the train in the gaps, once `source` has been read.
    lost: Callable[[], float]
