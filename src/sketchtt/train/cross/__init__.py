"""Cross approximation: a train from the values of a function at cells of our choosing."""
