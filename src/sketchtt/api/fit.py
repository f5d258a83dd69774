"""The result of a decomposition."""

from dataclasses import dataclass, field

from sketchtt.solvers.settings import Sweep
from sketchtt.train import TensorTrain


class AccuracyWarning(UserWarning):
    """The tolerance, or the accuracy that a method promises, was not reached."""


@dataclass(frozen=True)
class Fit:
    """A train, its error, and how it was found.

    Attributes
    ----------
    train : TensorTrain
        The result.
    error : float
        The relative Frobenius error ``‖data - train‖ / ‖data‖``.
    error_is_estimate : bool
        Whether `error` comes from an independent sketch, good to about 10%, and not from the data.
    method : str
        The method that made the train; never ``"auto"``.
    sweeps : int
        The number of sweeps.
    passes : int
        How often the whole input was read; 0 for a `Sketch`.
    stop_reason : str
        ``"direct"`` for a method without sweeps, ``"converged"``, ``"max_sweeps"``, ``"callback"``, or
        ``"tol not reached"``.
    history : tuple of Sweep
        One record for each sweep.
    seconds : float
        The time that the call took.
    reason : str
        A sentence on why this route ran. It is meant for people, and its words may change.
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
