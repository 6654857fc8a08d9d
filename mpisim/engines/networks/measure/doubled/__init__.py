"""Estimators on two layers of tensors: time doubling, and the weights with their plaquettes."""
