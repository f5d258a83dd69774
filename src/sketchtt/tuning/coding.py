class Tiles:
    """The tiles of a small file."""

    # Data of up to this many cells is one tile, since every tile must store bases of its own.
    whole_cells = 1 << 24
    # Larger data has tiles of this many, so that a slice decodes little and every thread has a tile.
    tile_cells = 1 << 23
    # A small budget lowers that, down to where a tile's fixed costs begin to show.
    smallest_tile_cells = 1 << 16
    # Encoding a tile holds about this many bytes for each of its cells, beside the tile itself.
    working_bytes = 32


class Coding:
    """The train of a tile."""

    # Up to this length, all the singular vectors of an unfolding cost less than coding it does.
    longest_exact_basis = 512
    # A longer mode gets this many at most, by iteration.
    rank_of_long_bases = 64
    # So many sampled fibres for each vector of a basis show whether it is worth finding.
    fibres_per_vector = 16
    # In theory an entry of a basis should lose as much as one of the middle core, which this gives.
    basis_precision = 0.4
    # Estimates favour bases, which also fit their sample, so a basis must save its bits so many times.
    basis_doubt = 1.4
    # The mean squared error that the trellis leaves.
    noise_per_squared_step = 0.06
    # With less, the train grows faster than the corrections shrink. From 0.45 to 1 the sum changes by 2%.
    noise_per_squared_bound = 0.6
    # Single precision serves while the data's spread is at most so many errors.
    single_up_to = 3000
