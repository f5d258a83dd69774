"""The families of algorithms. A solver knows its input only as a `Source`, and never plans."""
