"""Several observables from one evolution. Only the cost may change."""

import pytest

from mpisim import open_results, run_sweep, simulate
from mpisim.engines.exact.operator import OperatorEngine
from mpisim.engines.exact.states import StateEngine
from mpisim.engines.networks.measure.measured import MeasuredNetwork
from mpisim.engines.pauli.engine import PauliEngine
from mpisim.sweep import main
from tests.helpers import assert_same_numbers, finish, start, stop_at_layer

OBSERVABLES = ["Z1", "X0 Y3 - 0.5 Z2 + 2", "mean X", "Y2"]
QUENCH = {"grid": "2x3", "state": "neel-z", "picture": "schrodinger", "steps": 5, "engine": "exact"}
FLAGS = [word for name, value in QUENCH.items() for word in (f"--{name}", str(value))]


@pytest.fixture
def steps(monkeypatch):
    """A list that grows with each layer that an engine applies."""
    taken = []
    for engine in (StateEngine, OperatorEngine, MeasuredNetwork, PauliEngine):
        monkeypatch.setattr(engine, "step", lambda self, step=engine.step: taken.append(self) or step(self))
    return taken


def alone(observables, **settings):
    return [simulate(**QUENCH | settings, observable=observable) for observable in observables]


@pytest.mark.parametrize(
    "settings",
    [{}, {"grid": "2x7"}, {"dephasing": 0.02}, {"field_schedule": "1-t"}, {"engine": "dense", "chi": 6}],
    ids=str,
)
def test_one_evolution_gives_each_run_the_bits_that_it_has_alone(tmp_path, steps, settings):
    results = run_sweep(**QUENCH | settings, observable=OBSERVABLES, output=str(tmp_path / "r.h5"))
    assert len(steps) == 5
    assert_same_numbers(results.runs, alone(OBSERVABLES, **settings))


def test_the_pauli_engine_shares_among_sums_of_spins(tmp_path, steps):
    settings = {"engine": "pauli", "threshold": 1e-2, "symmetry": False}
    results = run_sweep(**QUENCH | settings, observable=OBSERVABLES, output=str(tmp_path / "r.h5"))
    assert len(steps) == 2 * 5
    assert_same_numbers(results.runs, alone(OBSERVABLES, **settings))


def test_each_site_gets_its_own_correlations(tmp_path, steps):
    results = run_sweep(**QUENCH, observable=["Z0", "X4"], connected=True, output=str(tmp_path / "r.h5"))
    assert len(steps) == 5
    assert_same_numbers(results.runs, alone(["Z0", "X4"], connected=True))


def test_other_models_and_c_of_t_evolve_apart(tmp_path, steps):
    settings = QUENCH | {"picture": ["schrodinger", "heisenberg"], "field": [0.5, 1.0]}
    run_sweep(**settings, observable=["Z0", "X4"], output=str(tmp_path / "r.h5"))
    assert len(steps) == 5 * (2 + 4)


@pytest.mark.filterwarnings("ignore:.*which is idle")
def test_an_observable_on_an_idle_qubit_evolves_apart(tmp_path, steps):
    circuit = tmp_path / "c.qasm"
    circuit.write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[4]; ry(0.4) q[0]; cx q[0],q[2];')
    model, observables = {"grid": None, "circuit": str(circuit), "state": "+x", "steps": 2}, ["X0", "Z0 X2", "X0 X1"]
    results = run_sweep(**QUENCH | model, observable=observables, output=str(tmp_path / "r.h5"))
    assert len(steps) == 2 * 2
    assert_same_numbers(results.runs, alone(observables, **model))


@pytest.mark.parametrize(
    ("resumed", "layers_left"), [(OBSERVABLES, 3), (OBSERVABLES[:0:-1], 3), ([*OBSERVABLES[1:], "Z4", "Z5"], 3 + 5)]
)
def test_any_of_the_runs_continues_from_the_one_checkpoint(tmp_path, monkeypatch, steps, resumed, layers_left):
    output = ["--output", str(tmp_path / "r.h5")]
    with monkeypatch.context() as patch:
        stop_at_layer(patch, 2)
        assert main([*FLAGS, *output, "--observable", *OBSERVABLES]) == 75
    steps.clear()
    assert main([*FLAGS, *output, "--observable", *resumed]) == 0
    assert len(steps) == layers_left
    stored = {run.config.key: run for run in open_results(output[1]).runs}
    expected = alone(resumed)
    assert_same_numbers([stored[run.config.key] for run in expected], expected)


def test_a_kept_state_serves_each_of_the_runs(tmp_path, steps):
    output = str(tmp_path / "r.h5")
    run_sweep(**QUENCH, observable=OBSERVABLES, output=output, keep_state=True)
    longer = run_sweep(**QUENCH | {"steps": 7}, observable="Y2", output=output, keep_state=True)
    assert len(steps) == 7
    assert_same_numbers(longer.runs[-1:], alone(["Y2"], steps=7))


def test_a_dry_run_says_which_runs_share(capsys):
    assert main([*FLAGS, "--observable", *OBSERVABLES, "--dry-run"]) == 0
    assert capsys.readouterr().out.count("from the evolution of run 0") == 3


def test_on_two_ranks(tmp_path):
    output = tmp_path / "r.h5"
    assert finish(start(f"{' '.join(FLAGS)} --observable Z1 Y2 --field 0.5 1 --output {output}", ranks=2))[0] == 0
    assert_same_numbers(open_results(output).runs, [*alone(["Z1", "Y2"], field=0.5), *alone(["Z1", "Y2"], field=1)])
