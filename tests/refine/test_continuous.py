"""--continuous against the Schrödinger equation on dense matrices."""

import re
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpisim import InputError, open_results, simulate
from mpisim.request.configure import make_config, one_run
from tests.helpers import assert_same_numbers, stop_at_layer, sweep
from tests.linear_algebra import exp_i, string

SITES = 4
CHAIN = {"grid": f"1x{SITES}", "observable": "Z1", "state": "+z", "continuous": True, "device": "cpu"}


def on_sites(letter):
    return sum(string(SITES, {site: letter}) for site in range(SITES))


def on_bonds(letter):
    return sum(string(SITES, {site: letter, site + 1: letter}) for site in range(SITES - 1))


def solved(hamiltonian_at, times, breaks=(), pieces=1):
    """Each quantity at these times, by Magnus steps of fourth order that never straddle one of the `breaks`."""
    unitary, z, up = np.eye(2**SITES), string(SITES, {1: "Z"}), reduce(np.kron, [np.array([1, 0])] * SITES)
    rows = []
    for start, end in zip([0, *times], times):
        edges = sorted({*np.linspace(start, end, pieces + 1), *(time for time in breaks if start < time < end)})
        edges = edges if end >= start else edges[::-1]
        for time, width in zip(edges, np.diff(edges)):
            a, b = (hamiltonian_at(time + width * (0.5 + side / 12**0.5)) for side in (-1, 1))
            unitary = exp_i(-width * (a + b) / 2 + 1j * width**2 * (b @ a - a @ b) / 48**0.5) @ unitary
        evolved = unitary.conj().T @ z @ unitary
        correlation = [np.trace(string(SITES, {site: "Z"}) @ evolved).real / 2**SITES for site in range(SITES)]
        rows.append((correlation[1], (up @ evolved @ up).real, correlation))
    return dict(zip(("c", "expectation", "correlation"), map(np.array, zip(*rows))))


def assert_within_bars(run, exact, target):
    assert run["expectation_error"].max() <= target
    for name in ("c", "expectation"):
        assert (np.abs(run[name] - exact[name]) <= run[f"{name}_error"] + 1e-12).all()


@settings(max_examples=8, deadline=None)
@given(field=st.floats(0.2, 4), g=st.floats(0, 1), dt=st.floats(-0.5, 1), target=st.sampled_from([1e-2, 1e-4, 1e-8]))
def test_it_is_the_matrix_exponential_whatever_the_dt(field, g, dt, target):
    run = simulate(**CHAIN, coupling=1, field=field, longitudinal_field=g, dt=dt, steps=3, target_error=target)
    exact = solved(lambda t: -on_bonds("X") - field * on_sites("Z") - g * on_sites("X"), dt * np.arange(4))
    assert_within_bars(run, exact, target)
    assert run["time"] == pytest.approx(dt * np.arange(4))
    assert run["correlation"] == pytest.approx(exact["correlation"], abs=target)


@pytest.mark.parametrize("engine", ["pauli", "dense"])
def test_the_bar_covers_truncation_too(engine):
    model = {"hamiltonian": "XX + 0.5 ZZ + 0.7 X", "dt": 0.3, "steps": 3, "target_error": 5e-3, "engine": engine}
    exact = solved(lambda t: on_bonds("X") + 0.5 * on_bonds("Z") + 0.7 * on_sites("X"), 0.3 * np.arange(4))
    assert_within_bars(simulate(**CHAIN, **model), exact, 5e-3)


@pytest.mark.parametrize(
    "formula, factor, breaks, target",
    [
        ("cos(3*t)", lambda t: np.cos(3 * t), (), 1e-6),
        ("sqrt(1 - t)", lambda t: np.sqrt(1 - t), (), 1e-3),
        ("1 if t < 0.503 else -1", lambda t: 1 if t < 0.503 else -1, [0.503], 2e-2),  # the first levels miss it alike
        ("1 + 4*(0.3 < t < 0.33)", lambda t: 1 + 4 * (0.3 < t < 0.33), [0.3, 0.33], 0.1),  # between two middles
    ],
    ids=["smooth", "ramp", "jump", "pulse"],
)
def test_it_follows_a_schedule(formula, factor, breaks, target):
    run = simulate(**CHAIN, field_schedule=formula, dt=0.25, steps=4, target_error=target, engine="exact")
    exact = solved(lambda t: on_bonds("X") + factor(t) * on_sites("Z"), 0.25 * np.arange(5), breaks, pieces=50)
    assert_within_bars(run, exact, target)


def test_a_sweep_resumes_it_and_drops_the_notes_on_dt(here, monkeypatch, capsys):
    command = "--grid 1x4 --dt 0.5 --steps 2 --target-error 1e-4"
    assert sweep(f"{command} --output plain.h5") == 0
    said = "".join(capsys.readouterr())
    assert ("is large for the model" in said, "--continuous includes it" in said) == (True, True)

    with monkeypatch.context() as patch:
        stop_at_layer(patch, 3)
        assert sweep(f"{command} --continuous") == 75
    assert sweep(f"{command} --continuous") == 0
    assert "Trotter" not in "".join(capsys.readouterr())
    results = open_results("results.h5")
    assert_same_numbers(results.answers(), [simulate("1x4", dt=0.5, steps=2, target_error=1e-4, continuous=True)])


def test_too_little_effort_leaves_a_true_bar_and_names_what_would_do():
    model = CHAIN | {"dt": 0.2, "steps": 10, "target_error": 1e-5, "engine": "exact"}
    with pytest.warns(UserWarning, match="target missed from t=0.2.*--effort") as caught:
        run = simulate(**model, effort=0.2)
    assert_within_bars(run, solved(lambda t: on_bonds("X") + on_sites("Z"), 0.2 * np.arange(11)), 1e-2)
    effort = re.search(r"--effort (\w+)", str(caught[0].message))[1]
    assert simulate(**model, effort=effort)["expectation_error"].max() <= 1e-5


def test_it_can_be_confirmed():
    run = simulate("1x3", steps=3, target_error=1e-2, continuous=True, confirm=True)
    assert run["methods"].min() == 2


def test_a_schedule_that_is_too_fast_for_the_rows_is_no_doubt():
    model = {"grid": "1x4", "field_schedule": "cos(60*t)", "steps": 5, "target_error": 1e-2}
    assert [len(one_run(model | {"continuous": flag}).doubts) for flag in (False, True)] == [1, 0]


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"target_error": None, "chi": 4}, "continuous needs a target"),
        ({"depolarizing": 0.01}, "cannot take depolarizing"),
        ({"dephasing": 0.01}, "cannot take dephasing"),
        ({"lindblad": "1e-3 ZZ"}, "cannot take lindblad"),
        ({"order": 1}, "order cannot be given"),
        ({"steps": 50_000}, "150,000 layers are over the limit"),
        ({"steps": 10, "field_schedule": "sqrt(0.96 - t)"}, "needs steps of dt/3 here"),
    ],
)
def test_what_has_no_continuous_meaning_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        make_config(**{"grid": "1x4", "target_error": 1e-2, "continuous": True} | changes)


def test_a_circuit_is_refused(here):
    (here / "one.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; cx q[0], q[1];')
    with pytest.raises(InputError, match="a circuit has no time step"):
        make_config(circuit="one.qasm", target_error=1e-2, continuous=True)
