"""State vectors, for any engine. `space.py` is their interface."""
