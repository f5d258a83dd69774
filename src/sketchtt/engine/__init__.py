"""Which route an input takes, and every tuning constant of the solvers. Nothing here reads data."""
