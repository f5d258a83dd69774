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


class Gaps:
    """Which solver takes data with gaps."""

    # Below this share of known cells, refilling needs so many rounds that sweeps on those cells alone are
    # faster.
    few_known = 0.3
    # Those sweeps hold about this many bytes for each entry and mode, besides their products.
    entry_bytes = 48
    # Projecting a mode along which the gaps are constant takes two reads, so it must shrink this many times.
    gap_shrinkage = 2
    # It may lose this share of a squared tolerance. More would make the train larger than it need be,
    projection_loss_loaded = 0.5
    # which is still better than reading a large file dozens of times.
    projection_loss_stored = 0.9


class Absolute:
    """Errors in the data's units."""

    # An absolute tolerance is planned for as this relative one, if the norm is not known before the first
    # read.
    usual_tol = 0.01
    # Expanding a train adds a few times the rounding error of its cores. An RMSE below this many times that
    # error gets cores in double precision.
    double_below = 40


class Rows:
    """The sizes of sketches, in rows for each unknown. `sketching.sizes` has the law behind them."""

    # A fresh sketch may be noisy, since the sweeps average it. That of sparse data costs the same at any
    # size.
    fresh_rows = 6
    fresh_sparse_rows = 24
    # The basis of two passes aims at less than 1% more squared error.
    basis_rows = 192
    # The sweeps soon forget their start, so its sketch needs only this share of the rows of one pass.
    pilot_share = 0.25
