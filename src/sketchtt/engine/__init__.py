"""A variable and a target become a train or a small file: the planner, its plans, and their running."""
