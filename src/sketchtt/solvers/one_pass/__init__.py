"""A train from one fixed sketch."""
