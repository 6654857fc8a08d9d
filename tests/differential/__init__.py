"""Whole problems drawn at random, against dense matrices that are built from the words of docs/models.md alone.

`case.py` holds a problem as plain values, and `draws.py` draws one. `manual.py` and `reference.py` compute it without
mpisim, and `checks.py` compares that with `mpisim.simulate`. `python -m tests.differential N` runs N draws of each.
"""
