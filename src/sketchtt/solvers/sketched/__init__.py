"""A train from sketches, each of which serves many sweeps."""
