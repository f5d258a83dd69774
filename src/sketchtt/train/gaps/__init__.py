"""Where the data of a train had gaps, so that its predictions are not taken for data."""
