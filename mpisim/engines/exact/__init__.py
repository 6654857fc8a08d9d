"""Exact evolution: of the whole operator on a few sites, and of state vectors on more."""
