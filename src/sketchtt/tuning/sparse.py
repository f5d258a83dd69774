"""Sparse data."""


class SparseStart:
    """The start of sweeps on sparse data."""

    # Sweeps follow, so one step of subspace iteration is enough.
    steps = 1
    # If the weaker half of the wider train's components holds this share of its energy, they are hard to tell
    # from those left out, and the choice among them gains from more steps.
    even_from = 0.15
    steps_if_even = 3
    # The wider train is taken only up to this size. Beyond it, its memory would dwarf the result's.
    most_numbers = 1 << 20
    # If rounding the wider train loses less than this, there is no choice of components to make.
    no_choice = 0.05
    # Nor is there if even the best choice could gain less than this share of the squared error. The bound on
    # that gain is several times the truth.
    least_room = 0.015
    # A few short, loose runs tell the good choices from the bad.
    random_starts = 5
    sweeps_each = 10
    stop_tol = 0.03


class SparseProducts:
    """Products with a sparse matrix, which is taken row by row, in bands of columns."""

    # Up to this many entries in a row, on average, it is faster to take them one by one.
    short_row = 4
    # At ranks of a few dozen, the vectors of a band of this many columns stay in cache.
    columns = 10_000
    # A row needs this many entries in a band, on average, to pay for its visit.
    least_entries = 64
    # About half of what a sweep at rank 10 allocates for each entry, if few entries share a slice.
    kept_bytes = 320
