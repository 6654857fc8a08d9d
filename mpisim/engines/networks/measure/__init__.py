"""Estimators of C(t), n(r,t) and expectation values on a tensor network."""
