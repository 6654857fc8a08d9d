"""Tensor networks: two engines that evolve one, and the estimators that contract it. `method.py` joins them."""
