"""TIFF files, as one series or as a whole."""
