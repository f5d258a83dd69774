"""Time, peak memory and error of each kernel and method, for asv to follow from commit to commit."""

import sys
from pathlib import Path

# asv imports only this folder, and the inputs are defined beside it.
sys.path.append(str(Path(__file__).resolve().parents[1]))

# Loaded here, so that no benchmark times an import that the library defers.
import scipy.fft
import scipy.linalg
import scipy.sparse  # noqa: F401
