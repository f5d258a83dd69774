"""Numbers from lines of text."""
