"""Estimators that contract one layer of tensors with all its loops."""
