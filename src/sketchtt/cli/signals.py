"""Holding back signals while `sketch` adds a block."""

from sketchtt._support.signals import uninterrupted as uninterrupted
