"""Every kind of input behind one interface, `Source`."""
