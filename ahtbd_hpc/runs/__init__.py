"""A run from start to exit status: events into a result file, with progress, checkpoints and signals."""
