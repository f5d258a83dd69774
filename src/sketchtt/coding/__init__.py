"""The encoder: what a tile is stored as, so that it meets its target in the fewest bytes."""
