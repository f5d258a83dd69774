"""Memory, threads, files and progress: services that know nothing of tensors."""
