"""A data set as the description and the cells of an ``.stt`` file, and back."""
