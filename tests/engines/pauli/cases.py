"""Small runs that take every path through the pauli engine between them."""

CASES = {
    "twins": {"grid": "5x5", "threshold": 4e-4, "steps": 10},
    "noise": {"grid": "3x4", "threshold": 1e-3, "steps": 8, "state": "+x", "depolarizing": 0.01, "dtype": "float64"},
    "cap": {"grid": "4x4", "threshold": 1e-5, "max_terms": 6000, "steps": 8},
    "turns": {"grid": "3x4", "threshold": 2e-3, "steps": 4, "dt": 1, "order": 1, "coupling": 0.7, "field": 0.4},
    "turns at the cap": {"grid": "9x9", "threshold": 1e-4, "max_terms": 300, "steps": 7, "dt": 1, "field": 0.1},
    "xxz": {"grid": "2x5", "hamiltonian": "0.5 XX + 0.5 YY + 0.3 ZZ", "threshold": 1e-3, "steps": 8},
    "schedule": {"grid": "2x4", "threshold": 1e-3, "steps": 6, "field_schedule": "1+t", "disorder": 1, "state": "+z"},
    "density": {"grid": "2x4", "threshold": 3e-3, "steps": 5, "state": "neel-z", "picture": "schrodinger"},
    "damping": {"grid": "3x3", "threshold": 2e-3, "steps": 5, "state": "+x", "amplitude_damping": 0.1},
    "damping forward": {"grid": "2x3", "threshold": 2e-3, "steps": 4, "amplitude_damping": 0.1, "field_schedule": "t"},
    "many words": {"grid": "15x15", "threshold": 2e-3, "steps": 6, "observable": "mean Z"},
}
