"""The public functions. Each checks its arguments, opens the input, and returns a result."""
