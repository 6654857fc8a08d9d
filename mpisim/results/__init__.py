"""Everything on disk: the results file, and the checkpoints beside it."""
