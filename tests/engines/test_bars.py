"""Values and bars where the usual rules once failed, against the exact engine or a closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford, Pauli

from mpisim import simulate

CZ = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\nry(0.7) q[0];\ncz q[0],q[1];\n'
KICKS = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[4];\nrx(0.5) q;\ncz q[0],q[1];\ncz q[2],q[3];\ncz q[1],q[2];\n'


def beside_exact(method, **model):
    return simulate(**model, **method, device="cpu"), simulate(**model, engine="exact", dtype="float64", device="cpu")


def assert_within_bars(run, exact):
    for name in run.config.estimated:
        assert (np.abs(run[name] - exact[name]) <= run[f"{name}_error"]).all(), name


@pytest.mark.parametrize("small", [{"dt": 1e-3}, {"dt": 0.2, "coupling": 2e-3, "field": 0.01}])
def test_time_doubling_keeps_gates_of_small_angle(small):
    run, exact = beside_exact({"chi": 16}, grid="1x3", steps=300, **small)
    assert_allclose(run["c"], exact["c"], atol=2e-5)
    assert_within_bars(run, exact)


@pytest.mark.parametrize(
    ("method", "g"), [({"chi": 16, "cutoff": 1e-2}, 0), ({"chi": 16, "cutoff": 1e-3}, 0), ({"chi": 4}, 2)]
)
def test_the_bars_hold_where_small_gates_lose_the_same_states_again_and_again(method, g):
    run, exact = beside_exact(method, grid="1x4", dt=6e-3, steps=200, state="+z", longitudinal_field=g)
    assert np.abs(run["expectation"] - exact["expectation"]).max() > 1e-3
    assert_within_bars(run, exact)


@pytest.mark.parametrize("method", [{"chi": 4}, {"chi": 6, "engine": "dense"}, {"threshold": 2e-2}])
def test_a_scheduled_state_has_the_bar_of_its_own_evolution(method):
    model = {"grid": "1x6", "steps": 12, "state": "+z", "coupling_schedule": "t"}
    run, exact = beside_exact(method, **model)
    assert_within_bars(run, exact)
    if "chi" in method:
        alone = simulate(**model, **method, picture="schrodinger", cutoff=run.config.cutoff, device="cpu")
        assert_allclose(run["expectation_error"], alone["expectation_error"], rtol=1e-3)


@pytest.mark.parametrize("method", [{"chi": 8}, {"chi": 8, "reweight": 0.3}])
def test_a_quenchs_bar_holds_and_stays_near_its_error(method):
    run, exact = beside_exact(method, grid="2x4", coupling=1, field=3.044, dt=0.06, steps=9, state="+z")
    assert_within_bars(run, exact)
    assert run["expectation_error"].max() < 8 * np.abs(run["expectation"] - exact["expectation"]).max()


def test_the_networks_norm_falls_with_noise_as_a_free_spins_does():
    model = {"grid": "1x2", "coupling": 0, "steps": 3, "depolarizing": 0.1, "device": "cpu"}
    run, exact = simulate(**model, chi=4), simulate(**model, engine="exact")
    assert_allclose(run["network_norm"], exact["c"], rtol=1e-5)
    assert exact["c"][-1] < 0.9


def kicked_ring(size, kicks, angle):
    lines = [f"rzz(-pi/2) q[{site}],q[{(site + 1) % size}];" for site in (*range(0, size, 2), *range(1, size, 2))]
    kick = f"rx({angle}) q;\n" + "\n".join(lines) + "\n"
    return f'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[{size}];\n' + kicks * kick


def stabiliser(text, site):
    """The string that has the expectation ±1 after a Clifford circuit, and grew from Z on this site."""
    circuit = QuantumCircuit.from_qasm_str(text)
    start = Pauli("I" * (circuit.num_qubits - 1 - site) + "Z" + "I" * site)
    letters = start.evolve(Clifford(circuit), frame="s").to_label().lstrip("-")[::-1]
    return " ".join(f"{letter}{qubit}" for qubit, letter in enumerate(letters) if letter != "I")


@pytest.mark.parametrize(
    ("method", "beside"), [({"picture": "schrodinger", "reweight": 0.05}, ""), ({"reweight": 0.05}, " + 0.3 Z3")]
)
def test_the_bar_covers_a_long_term_that_reweighting_drops_whole(here, method, beside):
    (here / "ring.qasm").write_text(kicked_ring(8, 3, 1.45))
    observable = stabiliser(kicked_ring(8, 3, "pi/2"), 3) + beside
    run, exact = beside_exact(method | {"chi": 4}, circuit="ring.qasm", observable=observable, state="+z")
    error = abs(run["expectation"][1] - exact["expectation"][1])
    assert 0.5 < error <= run["expectation_error"][1]


def test_a_long_string_that_grows_short_keeps_a_bar_within_its_range(here):
    (here / "ring.qasm").write_text(kicked_ring(8, 3, 1.45))
    model = {"circuit": "ring.qasm", "observable": stabiliser(kicked_ring(8, 3, "pi/2"), 3), "state": "+z"}
    run, exact = beside_exact({"chi": 8, "reweight": 0.2}, **model)
    assert abs(run["expectation"][1] - exact["expectation"][1]) <= run["expectation_error"][1] < 1


def test_the_bar_of_a_sum_holds_where_its_terms_all_err_alike():
    bonds = "Z0 Z1 + Z1 Z2 + Z3 Z4 + Z4 Z5 + Z0 Z3 + Z1 Z4 + Z2 Z5"
    run, exact = beside_exact({"chi": 4}, grid="2x3", field=2.5, dt=0.15, steps=6, observable=bonds, state="+z")
    assert 3 < abs(run["expectation"][6] - exact["expectation"][6]) <= 1.5 * run["expectation_error"][6]


def test_a_states_bar_grows_as_reweighting_hides_its_bonds(here):
    (here / "ring.qasm").write_text(kicked_ring(6, 3, 1.2))
    model = {"circuit": "ring.qasm", "observable": "Z2", "state": "+z", "picture": "schrodinger"}
    run, exact = beside_exact({"chi": 4, "reweight": 0.01}, **model)
    assert 1e-3 < abs(run["expectation"][1] - exact["expectation"][1]) <= run["expectation_error"][1]


def test_a_plain_state_on_a_ring_claims_no_more_than_its_gram_matrices_resolve(here):
    (here / "ring.qasm").write_text(kicked_ring(4, 1, 0.3))
    model = {"circuit": "ring.qasm", "observable": "Z1", "state": "+z", "picture": "schrodinger", "device": "cpu"}
    gram, householder = (simulate(**model, chi=16, qr=qr)["expectation_error"][1] for qr in ("gram", "adaptive"))
    assert householder < 1e-4 < gram < 1e-3


def test_a_chi_below_a_gates_rank_claims_nothing():
    run, exact = beside_exact(
        {"chi": 2, "reweight": 0.2}, lattice="torus:1x2", coupling=1.5, observable="mean Y", steps=10
    )
    assert np.abs(run["c"] - exact["c"]).max() > 0.5
    assert_within_bars(run, exact)


def test_the_bar_counts_a_loss_too_small_for_the_fidelity():
    model = {"grid": "1x2", "longitudinal_field": 0.02, "dt": 2e-4, "steps": 10, "order": 1, "state": "-z"}
    assert_within_bars(*beside_exact({"chi": 8, "reweight": 0.5, "dtype": "float64"}, **model))


def test_a_sum_on_one_site_starts_with_its_whole_weight_there():
    assert simulate("1x2", 8, observable="Z1 + X1", steps=1, device="cpu")["weight"][0].tolist() == [0, 1]


def test_a_state_that_is_cut_at_its_first_gate_has_no_bar():
    run = simulate("1x6", 3, steps=4, state="+z", coupling_schedule="t", device="cpu")
    assert np.isnan(run["expectation_error"]).all()


@pytest.mark.parametrize("lindblad", ["50 X", "800 X + 800 Z", "50 ZZ + 50 XX"])
@pytest.mark.parametrize("method", [{"chi": 8}, {"chi": 8, "reweight": 0.2}, {"threshold": 1e-3}])
def test_noise_that_leaves_nothing_gives_zero(here, method, lindblad):
    (here / "cz.qasm").write_text(CZ)
    run = simulate(circuit="cz.qasm", steps=3, state="+z", observable="Z0", lindblad=lindblad, **method, device="cpu")
    assert_allclose(run["expectation"], [1, 0, 0, 0], atol=1e-7)


@pytest.mark.parametrize("engine", ["parity", "dense"])
def test_so_it_does_in_an_ising_layer(engine):
    run = simulate("2x2", 8, steps=3, engine=engine, lindblad="900 X + 900 Y", device="cpu")
    assert_allclose(run["c"], [1, 0, 0, 0], atol=1e-7)


def test_a_chain_that_chi_cannot_cut_has_a_narrow_bar(here):
    (here / "kicks.qasm").write_text(KICKS)
    run, exact = beside_exact({"chi": 16}, circuit="kicks.qasm", steps=7, observable="Z1", state="+z")
    assert np.abs(run["expectation"] - run["expectation_coarse"]).max() > 2e-3
    assert run["expectation_error"].max() < 1e-3
    assert_within_bars(run, exact)


@pytest.mark.parametrize("method", [{"engine": "exact"}, {"chi": 16}, {"threshold": 1e-6}, {"target_error": 1e-3}])
@pytest.mark.parametrize("picture", ["heisenberg", "schrodinger"])
def test_an_observables_constant_belongs_to_the_expectation(method, picture):
    """Free spins in the field h = -1 turn about z at the rate 2."""
    model = {"grid": "1x2", "coupling": 0, "steps": 4, "state": "+x", "picture": picture, "device": "cpu"}
    run = simulate(**model, **method, observable="0.5 X0 - 3 I")
    assert_allclose(run["expectation"], 0.5 * np.cos(2 * run["time"]) - 3, atol=1e-5)
    assert run["expectation_error"].max() < 1e-3
