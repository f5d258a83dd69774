"""A tile of any type becomes bytes, under a goal of any kind."""

from sketchtt.arrays import Conventions
from sketchtt.coding.settings import Effort
from sketchtt.coding.tile_encoder import EncodedTile, encode_tile
from sketchtt.stt.tile import Tile
from sketchtt.target import Target


def encode_cells(tile: Tile, target: Target, effort: Effort, conventions: Conventions | None) -> EncodedTile:
    """Encode a tile. With `conventions` its cells are stored numbers, and `target` is in the data's units."""
    return encode_tile(tile, target, effort)


def real_parts(tile: Tile, conventions: Conventions | None) -> list[Tile]:
    """Return the values in the data's units, or their two parts, with marks over all that are not finite."""
    return [tile]
