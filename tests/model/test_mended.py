"""Which stored runs the corrections of the model reach."""

import pytest

from mpisim.request.configure import make_config
from mpisim.settings import mended

ORDER, NOISE = mended.had_groups_in_reverse, mended.had_misplaced_noise
WRAPPED, GRAPH = mended.had_wrapped_bonds_reversed, mended.may_have_had_bonds_reversed
CHAIN = [(0, 1), (1, 2)]


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ({"grid": "1x4", "hamiltonian": "XX + YY", "order": 1}, [ORDER]),
        ({"grid": "1x1", "hamiltonian": "X + Y + Z", "order": 1}, [ORDER]),
        ({"grid": "1x4", "hamiltonian": "XX + YY", "lindblad": "0.1 X"}, []),
        ({"grid": "1x2", "hamiltonian": "XX + YY + ZZ + Z", "order": 1, "lindblad": "0.1 X"}, []),
        ({"grid": "2x2", "hamiltonian": "XX + X + Z", "order": 1, "lindblad": "0.1 Y"}, []),
        ({"grid": "2x2", "order": 1, "lindblad": "0.1 Y"}, []),
        ({"grid": "1x3", "hamiltonian": "ZZ", "order": 1}, []),
        ({"grid": "1x3", "hamiltonian": "ZZ", "order": 1, "lindblad": "0.1 X"}, [NOISE]),
        ({"grid": "1x3", "hamiltonian": "XX + ZZ", "order": 1, "lindblad": "0.1 X"}, [ORDER, NOISE]),
        ({"lattice": "torus:1x4", "hamiltonian": "XY - YX"}, [WRAPPED]),
        ({"lattice": "cylinder:2x2", "hamiltonian": "XZ"}, [WRAPPED]),
        ({"lattice": "torus:1x4", "lindblad": "0.1 XZ"}, [WRAPPED]),
        ({"lattice": "torus:1x4", "hamiltonian": "XY + YX + X0 Z3"}, []),
        ({"lattice": "cylinder:1x4", "hamiltonian": "XY"}, []),
        ({"lattice": CHAIN, "hamiltonian": "XY"}, [GRAPH]),
        ({"lattice": CHAIN, "hamiltonian": "XX + YY"}, []),
        ({"hamiltonian": "X0 Y1", "lindblad": "0.1 XZ"}, []),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_a_fault_reaches_only_the_problems_that_it_changed(model, expected):
    config = make_config(engine="exact", **model)
    assert [was_wrong for was_wrong in mended.MENDED if was_wrong(config)] == expected
