"""Every tuning constant of the planner, the solvers and the encoder, with its reason.

Limits that follow from the precision of floating-point numbers stand beside their algorithms in `linalg`, the
default sizes of a `Sketch` in `sketching.sizes`, and the constants of the file format in `stt`.
"""

from sketchtt.tuning.coding import *  # noqa: F403
from sketchtt.tuning.planning import *  # noqa: F403
from sketchtt.tuning.svd import *  # noqa: F403
from sketchtt.tuning.sweeps import *  # noqa: F403
