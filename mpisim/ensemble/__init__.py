"""Many runs on many ranks: placement, the coordinator on rank 0, and the worker on every rank."""
