"""What a sweep says before any work."""

import warnings
from functools import reduce
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpisim import simulate
from mpisim.refine.step_size import mixing_rate
from mpisim.request.configure import expand, one_run
from mpisim.settings.circuits import StoredCircuit
from tests.helpers import sweep

QASM = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[7];\nry(0.3) q[5];\nrx(0.2) q[6];\n'


def doubts(**settings):
    return "\n".join(one_run({"engine": "exact", **settings}).doubts)


@pytest.mark.parametrize("mode", ["", "--dry-run"])
def test_a_hamiltonian_that_counts_from_one(here, capsys, mode):
    (here / "h.txt").write_text("X1 X2\n0.4 Z1\n0.4 Z2\n")
    assert sweep(f"--hamiltonian h.txt --engine exact --steps 1 --state +x --observable 'mean X' {mode}") == 0
    said = capsys.readouterr().err
    assert "3 sites, 1 bond, 3 terms of H" in said
    assert "observable: mean X; state: +x; idle sites: 0" in said
    assert "mean X includes site 0, which is idle" in said


def test_simulate_warns_of_a_bond_list_that_counts_from_one(here):
    (here / "bonds.txt").write_text("1 2\n2 3\n")
    with pytest.warns(UserWarning, match="includes site 0, which is joined to no other site"):
        simulate(lattice="bonds.txt", engine="exact", steps=1, observable="mean Z")
    assert not doubts(lattice="bonds.txt", observable="Z2")


def test_a_circuit_with_idle_qubits_or_no_state(here):
    (here / "c.qasm").write_text(QASM)
    assert "the default observable Z" in doubts(circuit="c.qasm", state="+z")
    assert "sites 0, 1, 2, 3, 4, which are idle" in doubts(circuit="c.qasm", state="+z", observable="mean Z")
    assert "give --state +z" in doubts(circuit="c.qasm", observable="Z5")
    assert not doubts(circuit="c.qasm", state="+z", observable="Z5")


def test_the_doubts_of_a_circuit_are_passed_on():
    circuit = StoredCircuit("mine", "1 X0:0.5", doubts=("line 3 is odd",))
    assert expand([{"circuit": [circuit], "engine": ["exact"], "state": ["+z"]}]).doubts == ["mine: line 3 is odd"]


def test_an_ordinary_run_gives_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        simulate("2x2", engine="exact", steps=2, device="cpu")


def test_thousands_of_runs_take_a_few_lines():
    grids = [f"1x{length}" for length in range(2, 12)]
    found = expand([{"grid": grids, "chi": [2], "disorder": ["field:1"], "seed": list(range(100)), "dt": [0.6, 0.7]}])
    assert len(found.configs) == 2000
    assert (len(found.accounts), found.accounts[-1]) == (7, "… and 4 more models")
    assert [doubt[:17] for doubt in found.doubts] == ["dt = 0.7 is large"]


@pytest.mark.parametrize(
    ("settings", "is_large"),
    [
        ({}, False),
        ({"total_time": 10}, True),
        ({"total_time": -10}, True),
        ({"total_time": 10, "steps": 100}, False),
        ({"field": 20}, True),
        ({"field_schedule": "10*t"}, True),
        ({"dt": 5, "field": 0}, False),
        ({"dt": 5, "coupling": 0.01, "field": 0.01}, False),
        ({"hamiltonian": "XX + YY + ZZ"}, False),
        ({"hamiltonian": "10 XX + 10 YY"}, True),
    ],
)
def test_a_time_step_is_large_by_the_models_own_scale(settings, is_large):
    assert ("is large for the model" in doubts(grid="3x3", **settings)) == is_large


STRINGS = [((site, p),) for site in range(3) for p in (1, 2, 3)]
STRINGS += [((a, p), (b, q)) for a, b in combinations(range(3), 2) for p in (1, 2, 3) for q in (1, 2, 3)]


@given(st.dictionaries(st.sampled_from(STRINGS), st.integers(1, 5).map(float), min_size=1, max_size=12))
def test_the_mixing_rate_against_matrices(terms):
    paulis = [np.eye(2), np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])]
    dense = {string: reduce(np.kron, [paulis[dict(string).get(site, 0)] for site in range(3)]) for string in terms}
    squares = [sum(terms[s] ** 2 for s, b in dense.items() if np.allclose(a @ b, -b @ a)) for a in dense.values()]
    assert mixing_rate(terms) ** 2 == pytest.approx(max(squares))


@pytest.mark.parametrize("name", ["field_schedule", "coupling_schedule"])
@pytest.mark.parametrize(
    ("schedule", "said"),
    [
        (
            "50*exp(-((t-0.7)/0.01)**2)",
            "near t = 0.7. Each layer takes it at its middle alone, which misses a rotation of 1.8",
        ),
        ("1e5*exp(-((t-0.3123)/1e-6)**2)", "near t = 0.312"),
        ("30*exp(-((t-pi/4)/0.005)**2)", "near t = 0.785"),
        ("sin(20*pi*t)", "changes faster"),
        ("cos(20*pi*t)", "changes faster"),
        ("floor(t + 0.46)", "near t = 0.5"),
        ("floor(t + 0.5)", ""),
        ("cos(3*t)", ""),
        ("sin(t)/t", ""),
        ("1 - t/2", ""),
        ("50*exp(-((t-7)/0.01)**2)", ""),
    ],
)
def test_a_schedule_between_the_layers_middles(name, schedule, said):
    found = doubts(grid="1x2", steps=10, **{name: schedule})
    assert said in found if said else not found


@pytest.mark.parametrize(
    "flags", ["--threshold 1e-2 --steps 7 --field 2", "--threshold 1e-2", "--state +z", "--dt 0.2"]
)
def test_a_model_without_a_lattice_is_no_demo(here, capsys, flags):
    assert sweep(flags) == 2
    assert "grid is missing" in capsys.readouterr().err
    assert not list(here.iterdir())


@pytest.mark.parametrize("flags", ["", "--output a.h5 --threads 1 --overwrite", "--dtype float64 --measure bethe"])
def test_the_demo_takes_flags_that_say_how_or_where(here, capsys, flags):
    assert sweep(f"{flags} --dry-run") == 0
    assert "Dry run of 6 run(s)" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "text", "read"),
    [("hamiltonian", "ZZ + IX", "X0 + Z0 Z1"), ("observable", "IZ", "Z0"), ("lindblad", "0.1 XI", "0.1 X1")],
)
def test_labels_of_another_width_than_the_lattice(name, text, read):
    said = f"--{name} is written for 2 qubits, and 1x6 has 6 sites. It is read as {read}"
    assert said in doubts(grid="1x6", **{name: text})
    assert "is written for" not in doubts(grid="1x2", **{name: text})
