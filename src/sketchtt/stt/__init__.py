"""The .stt format: how the parts of a file are written and read. `coding` chooses what to write."""
