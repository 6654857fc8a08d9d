"""A Qiskit Estimator.

`primitive.py` is what Qiskit sees. `pubs.py` cuts a pub into points, each a circuit with its observables. `points.py`
answers what a small state vector can, and leaves the rest to runs, which `runs.py` makes. `cones.py` and
`cliffords.py` make a circuit smaller for both.
"""
