"""Sparse data."""


class SparseStart:
    """The start of sweeps on sparse data."""

    # Sweeps follow, so one step of subspace iteration is enough.
    steps = 1
    # The wider train is taken only up to this size. Beyond it, its memory would dwarf the result's.
    most_numbers = 1 << 20
    # If rounding the wider train loses less than this, there is no choice of components to make.
    no_choice = 0.05
    # A few short, loose runs tell the good choices from the bad.
    random_starts = 5
    sweeps_each = 10
    stop_tol = 0.03
