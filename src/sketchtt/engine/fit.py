"""The result of a decomposition."""

import math
import os
from dataclasses import dataclass, field
from typing import Any

from sketchtt.labels import Labels
from sketchtt.labels.record import html_table, require_shape, rows_of, stored_members
from sketchtt.solvers.settings import Sweep
from sketchtt.train import TensorTrain
from sketchtt.train.gaps.gap_map import GapMap, gap_members
from sketchtt.train.storage import write_train


@dataclass(frozen=True)
class Fit:
    """A train, its error, and how it was found.

    Attributes
    ----------
    train : TensorTrain
        The result.
    error : float
        The relative Frobenius error ``‖data - train‖ / ‖data‖``, over the known cells if there are gaps.
    error_is_estimate : bool
        Whether `error` comes from an independent sketch, good to about 10%, or from the random cells of
        `cross`, and not from all the data.
    method : str
        The method that made the train; never ``"auto"``.
    sweeps : int
        The number of sweeps.
    passes : int
        How often the whole input was read; 0 for a `Sketch` or a function.
    stop_reason : str
        ``"direct"`` for a method without sweeps, ``"converged"``, ``"max_sweeps"``, ``"max_calls"``,
        ``"callback"``, ``"tol not reached"``, or ``"stalled"`` if no train predicted better than the mean.
    history : tuple of Sweep
        One record for each sweep.
    seconds : float
        The time that the call took.
    reason : str
        A sentence on why this method ran. It is meant for people, and its words may change.
    rmse : float
        The same error as a root mean square, in the data's units.
    labels : Labels or None
        The names, coordinates and attributes of the data, if it had any.
    calls : int
        The cells at which `cross` evaluated its function; 0 for other methods.
    gaps : GapMap or None
        The cells that were gaps in the data, if it had any. The train's values there are predictions.
    validation_error : float or None
        The relative error on known cells that were held out of the fit, which estimates that in the gaps.
        ``None`` if none were held out: without gaps, with land or hardly any gaps, or with `init`.
    """

    train: TensorTrain
    error: float
    error_is_estimate: bool
    method: str
    sweeps: int
    passes: int
    stop_reason: str
    history: tuple[Sweep, ...] = field(repr=False)
    seconds: float
    reason: str = field(default="", repr=False)
    rmse: float = math.nan
    labels: Labels | None = field(default=None, repr=False, compare=False)
    calls: int = field(default=0, repr=False)
    gaps: GapMap | None = field(default=None, repr=False, compare=False)
    validation_error: float | None = None

    def to_xarray(self) -> Any:
        """Present the train with its labels.

        Returns
        -------
        xarray.DataArray
            A lazy array: only the cells that are selected and then read are computed. It has a value
            everywhere, in the gaps of the data too.
        """
        from sketchtt.io.to_xarray import TrainArray, as_data_array

        return as_data_array(TrainArray(self.train), self.labels)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the train as `TensorTrain.save` does, with the labels and the gaps beside it.

        `sketchtt.load` opens the train, `Labels.load` the labels, and `GapMap.load` the gaps.

        Parameters
        ----------
        path : str or path-like
            The exact name: no suffix is added, and an existing file is replaced.
        """
        if self.labels:
            require_shape(self.labels, self.train.shape)
        extra = stored_members(self.labels) | gap_members(self.gaps, self.train.shape)
        write_train(path, self.train.cores, extra)

    def _repr_html_(self) -> str:
        estimate = " (estimate)" * self.error_is_estimate
        rows = [
            ("train", repr(self.train).strip("<>")),
            ("relative error", f"{self.error:.4g}{estimate}"),
            ("RMSE", f"{self.rmse:.4g}{estimate}"),
            ("reason", self.reason),
        ]
        if self.validation_error is not None:
            rows.insert(-1, ("validation error", f"{self.validation_error:.4g}"))
        return html_table(f"Fit by {self.method}", rows + (rows_of(self.labels) if self.labels else []))
