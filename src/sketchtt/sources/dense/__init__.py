"""Dense data, in memory or read block by block."""
