"""Refinement to a target error: which runs to make, and the answer that they give together."""
