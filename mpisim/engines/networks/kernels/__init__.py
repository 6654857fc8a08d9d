"""The tuned products of the tensor networks. Tuning lives here, so that the engines show only formulas."""
