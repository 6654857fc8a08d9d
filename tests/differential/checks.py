"""The two checks of one draw: every engine without truncation, and one truncated run against its error bars."""

import warnings
from collections import Counter
from dataclasses import dataclass, field, replace
from random import Random

import networkx as nx
import numpy as np

from mpisim import InputError, simulate
from tests.differential import manual
from tests.differential.draws import draw_case, spread
from tests.differential.reference import quantities

_ROUNDING = 1e-6
GROSS = 3  # a bar is an estimate, so a miss counts as a fault only beyond this many bars


@dataclass
class Outcome:
    counts: Counter = field(default_factory=Counter)
    faults: list = field(default_factory=list)  # each with the call that shows it

    def add(self, other):
        self.counts.update(other.counts)
        self.faults += other.faults

    def fault(self, text, settings):
        self.faults.append(f"{text}: simulate(**{settings})")


def untruncated(seed, folder):
    """Each engine that accepts the problem must give each quantity to within rounding."""
    random, outcome = Random(f"untruncated {seed}"), Outcome(Counter(draws=1))
    case = draw_case(random, most_steps=random.choice([2, 4, 12]))
    expected, graph = quantities(case, with_maps=True), manual.lattice_of(case).graph
    common = case.settings(folder) | {"dtype": "float64"}
    symmetry = {"symmetry": random.random() < 0.8}
    network = _roomy_network(random, graph, case.given["steps"])
    methods = {"exact": {}, "pauli": {"threshold": 1e-13} | symmetry, "dense": network, "parity": network | symmetry}
    methods |= {"linked": {}} if "state" in common else {}
    for engine, method in methods.items():
        settings = common | method | {"engine": engine}
        if run := _run(settings, outcome):
            outcome.counts[f"{engine} runs"] += 1
            _compare_all(run, expected, settings, "chi" in method and not nx.is_forest(graph), outcome)
    if padded := _on_thirteen_sites(case):
        settings = padded.settings(folder) | {"dtype": "float64", "engine": "exact", "samples": 2}
        if run := _run(settings, outcome):
            outcome.counts["state-vector runs"] += 1
            _compare_with_bars(run, expected, settings, outcome)
    return outcome


def truncated(seed, folder):
    """A run that is coarse enough to err must say so in its bars."""
    random, outcome = Random(f"truncated {seed}"), Outcome(Counter(draws=1))
    case = draw_case(random, most_steps=random.choices([10, 40, 400], [12, 7, 1])[0])
    settings = case.settings(folder) | _coarse_method(random)
    in_boxes = case.settings(folder) | {"engine": "linked", "box_sites": random.choice([3, 4, 5])}
    runs = [(run, one) for one in (settings, in_boxes) if (run := _run(one, outcome))]
    expected = quantities(case, with_maps=False) if runs else {}
    for run, one in runs:
        outcome.counts[f"{run.config.engine} runs"] += 1
        _compare_with_bars(run, expected, one, outcome)
    return outcome


def _roomy_network(random, graph, steps):
    """No bond of a tree on six sites exceeds 64. Round a loop the bonds grow for ever, so few layers can be whole."""
    method = {"chi": 65, "qr": random.choice(["adaptive", "householder", "gram"])}
    if not nx.is_forest(graph):
        method |= {"chi": 33 if max(dict(graph.degree).values()) == 2 else 17, "steps": min(steps, 2)}
    return method | {"reweight": random.choice([1, 1, 1, 0.5])}


def _coarse_method(random):
    method = {"dtype": random.choice(["float32", "float32", "float64"])}
    if random.random() < 0.35:
        cap = {"max_terms": random.choice([20, 200])} if random.random() < 0.15 else {}
        return method | cap | {"threshold": spread(random, 1e-5, 3e-2)}
    method |= {"engine": random.choice(["auto", "auto", "dense"]), "chi": random.choice([1, 2, 3, 4, 4, 6, 8, 8, 16])}
    if random.random() < 0.4:
        method["cutoff"] = random.choice(["auto", spread(random, 1e-7, 1e-2), spread(random, 1e-7, 1e-2)])
    if random.random() < 0.15:
        method["reweight"] = spread(random, 0.1, 0.9)
    return method


def _on_thirteen_sites(case):
    """The same problem beside a bond that has nothing to do with it, so that the exact engine takes state vectors."""
    given = dict(case.given)
    is_noisy = case.lindblad or given.keys() & {"depolarizing", "dephasing", "amplitude_damping"}
    if not case.graph or is_noisy or not (case.observable or "site" in given):
        return None
    lattice = manual.lattice_of(case)
    if "state" in given:
        given["state"] = np.array(manual.spins_of(given["state"], lattice) + [(0, 0, 1)] * (13 - lattice.size)).tolist()
    if "site_fields" in given:
        given["site_fields"] = given["site_fields"] + [1] * (13 - lattice.size)
    return replace(case, graph=[*case.graph, (11, 12, None)], given=given)


def _run(settings, outcome):
    """None if the run was refused or failed. Only two engines may refuse any of these problems."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return simulate(device="cpu", threads=1, **settings)
    except Exception as error:
        if not (
            isinstance(error, InputError) and settings.get("engine") in ("parity", "linked") and "engine" in str(error)
        ):
            outcome.fault(f"{type(error).__name__} ({error})", settings)
        return None


def _promised(settings):
    """The quantities that a run must give, each of which has a bar."""
    if "state" not in settings:
        return ["c"]
    return (
        ["expectation"]
        if settings["picture"] == "schrodinger" or settings.get("engine") == "linked"
        else ["c", "expectation"]
    )


def _whole_rows(run, settings):
    """How many rows come before χ first cuts a bond. It drops equal weights together, so the bond may stay below χ."""
    if len(_promised(settings)) == 2 and any(name.endswith("schedule") for name in settings):
        return 1  # the state then has a network of its own, whose bonds are not recorded
    is_whole = (run["max_bond"] < settings["chi"]) & (run["fidelity"] > 1 - 1e-12)
    return int(np.cumprod(is_whole).sum())


def _compare_all(run, expected, settings, is_network_with_loops, outcome):
    """With loops, a network's `c` and weights are estimates even where nothing was truncated."""
    whole = _whole_rows(run, settings) if is_network_with_loops else run.layers
    for name, values in expected.items():
        found, is_promised = run[name][:whole], name in _promised(settings)
        if (not is_promised and np.isnan(found).all()) or (name == "weight" and is_network_with_loops):
            continue
        allowed = _ROUNDING + (np.nan_to_num(run["c_error"][:whole]) if name == "c" and is_network_with_loops else 0)
        errors = np.abs(found - values[:whole])
        outcome.counts["values"] += errors.size
        if not (errors <= allowed).all():
            outcome.fault(f"{name} is off by {errors.max():.2g}", settings)


def _compare_with_bars(run, expected, settings, outcome):
    for name in _promised(settings):
        errors, bars = np.abs(run[name] - expected[name])[1:], run[f"{name}_error"][1:]
        has_bar = ~np.isnan(bars)
        ratios = errors[has_bar] / (bars[has_bar] + 1e-12)
        outcome.counts.update({"values with a bar": len(ratios), "within it": int((ratios <= 1).sum())})
        outcome.counts["values without a bar"] += int((~has_bar).sum())
        if not (ratios <= GROSS).all():
            worst = np.argmax(ratios)
            miss = f"{name} is off by {errors[has_bar][worst]:.2g}, which is {ratios[worst]:.3g} bars"
            outcome.fault(f"{miss}, at layer {np.flatnonzero(has_bar)[worst] + 1}", settings)
