"""A data set as its file stored it, and what its variables are to each other."""
