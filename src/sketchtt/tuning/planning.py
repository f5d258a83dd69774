"""Which route an input takes, and the memory that it may use."""


class Memory:
    """What may be held at once."""

    # Stored data this small is read once into memory, and a summary this small is allowed under any budget.
    small_bytes = 32 << 20
    # Every worker sends a summary over the network, so Dask's are kept small whatever the budget.
    largest_dask_summary = 64 << 20


class Density:
    """Whether sparse data is made dense."""

    # A sparse sweep spends on one entry what a dense route spends on this many cells for each unit of rank,
    cells_per_entry_and_rank = 24
    # and on no more than this many. A method that needs dense data may take as many for each entry.
    cells_per_entry = 128
    # Up to this many cells, the dense route is over before sparse sweeps have begun.
    always_dense_cells = 1 << 16
    # A dense copy of this many cells (128 MiB) is harmless. To save time, `auto` makes one of up to 512 MiB.
    harmless_cells = 1 << 24
    most_densified_cells = 1 << 26


class Absolute:
    """Errors in the data's units."""

    # An absolute tolerance is planned for as this relative one, if the norm is not known before the first
    # read.
    usual_tol = 0.01
    # Expanding a train adds a few times the rounding error of its cores. An RMSE below this many times that
    # error gets cores in double precision.
    double_below = 40
