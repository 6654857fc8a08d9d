"""An evolution that is undone gives 1, however many strings it passes through."""

import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit

from mpisim import simulate
from mpisim.engines.pauli.echoes import can_undo_itself, has_reversed
from mpisim.request.configure import make_config
from mpisim.results.corrections import corrections_since


def echo(sites, depth):
    random, half = np.random.default_rng(depth), QuantumCircuit(sites)
    for layer in range(depth):
        for site in range(sites):
            half.rx(random.uniform(0.5, 1.5), site)
            half.rz(random.uniform(0.5, 1.5), site)
        for site in range(layer % 2, sites - 1, 2):
            half.rzz(random.uniform(0.8, 1.4), site, site + 1)
    whole = half.copy()
    whole.rz(1e-3, range(sites))  # so that no gate simply cancels
    whole.rx(1e-3, range(sites))
    return whole.compose(half.inverse())


@pytest.mark.parametrize("threshold", [3e-2, 1e-2, 3e-3])
@pytest.mark.parametrize("depth", [6, 12, 24])
def test_the_bar_of_an_echo_circuit_holds(depth, threshold):
    run = simulate(circuit=echo(20, depth), observable="Z10", state="+z", threshold=threshold)
    for name in ("c", "expectation"):
        assert abs(run[name][1] - 1) <= 2 * run[f"{name}_error"][1] + 1e-3


@pytest.mark.parametrize("threshold", [1e-2, 2e-3])
def test_the_bar_holds_where_a_schedule_reverses_time(threshold):
    reversal = {"coupling_schedule": "2*cos(pi*t/8)", "field_schedule": "2*cos(pi*t/8)"}
    run = simulate(grid="5x5", steps=80, threshold=threshold, **reversal)
    assert run["fidelity"][-1] < 0.5
    assert abs(run["c"][-1] - 1) <= 2 * run["c_error"][-1]


def test_old_runs_of_an_echo_are_suspect_and_those_of_a_trotter_step_are_not():
    of_echo = make_config(circuit=echo(6, 4), observable="Z2", threshold=1e-3)
    assert any("echo" in fix.text for fix in corrections_since(0, of_echo))
    assert not corrections_since(0, make_config(grid="3x3", threshold=1e-3))


def test_a_long_schedule_is_read_once_and_its_problem_is_not_kept():
    times = []

    def schedule(time):
        times.append(time)
        return 17_000 - time

    problem = make_config(grid="2x2", threshold=1e-2).problem
    problem = replace(problem, dynamics=replace(problem.dynamics, dt=1.0, schedules=(schedule, abs)))
    assert has_reversed(problem, 17_001)
    assert not has_reversed(problem, 17_000)
    assert len(times) == 17_001
    assert not can_undo_itself(problem)
    reference = weakref.ref(problem)
    del problem
    gc.collect()
    assert reference() is None


@pytest.mark.parametrize(("observable", "angle"), [("Z10 + Z20", 0.0), ("0.3*Z10 + Z20", 0.0), ("Z20", 0.4)])
def test_the_bar_holds_where_only_a_part_of_the_operator_takes_the_echo(observable, angle):
    link = QuantumCircuit(21)
    link.ry(angle, 20)
    link.cz(10, 20)
    circuit = link.compose(echo(20, 24), range(20)).compose(link.inverse())
    run = simulate(circuit=circuit, observable=observable, state="+z", threshold=1e-2, threads=1)
    assert run["fidelity"][1] < 0.95
    assert abs(run["c"][1] - 1) <= 2 * run["c_error"][1]
    truth = 1 + {"Z10 + Z20": 1, "0.3*Z10 + Z20": 0.3, "Z20": 0}[observable]
    assert abs(run["expectation"][1] - truth) <= 2 * run["expectation_error"][1]


def test_the_bar_holds_where_a_pulse_reverses_time():
    bonds = [(site, site + 1) for site in range(16) if site % 4 < 3] + [(site, site + 4) for site in range(12)]
    hopping = [f"X{a} X{b} + Y{a} Y{b}" for a, b in bonds]
    sublattice = [f"Z{site}" for site in range(16) if (site + site // 4) % 2]
    model = {"grid": "4x4", "hamiltonian": " + ".join(hopping + sublattice), "observable": "Z5", "dt": 0.05}
    pulse = {"coupling_schedule": "1 - (1.5 < t < 1.55)", "field_schedule": "10*pi*(1.5 < t < 1.55)"}
    run = simulate(steps=61, threshold=1e-2, threads=1, **model, **pulse)
    assert run["fidelity"][-1] < 0.5
    assert abs(run["c"][-1] - 1) <= 2 * run["c_error"][-1]


def test_a_ramp_is_no_pulse():
    for coupling, field in (("t/5", "1 - t/5"), ("1 - t/5", "t/5")):
        ramp = make_config(grid="2x2", chi=4, dt=0.1, steps=50, coupling_schedule=coupling, field_schedule=field)
        assert not has_reversed(ramp.problem, 50)
