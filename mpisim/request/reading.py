"""What a sweep's settings were taken to mean, in a few lines, and what in them may not be as the user meant it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from mpisim.common.grouping import by_key
from mpisim.common.text import shortened
from mpisim.settings.circuits import StoredCircuit
from mpisim.settings.config import Config
from mpisim.settings.graphs.graph import listed
from mpisim.settings.operators import SizedText

_MOST_MODELS = 6
_NO_STATE = (
    "the circuit has no --state, so expectation stays empty, and c is the observable's autocorrelation over all states."
    " For its value from |0…0⟩, give --state +z"
)


@dataclass(frozen=True)
class _Model:
    """A lattice with what acts on it, and the runs that share both."""

    name: str
    contents: str
    idle: list[int]  # sites on which no term or gate acts
    unbonded: list[int]  # the other sites that no term of a Hamiltonian joins to another
    runs: list[Config]


def describe_models(configs: Iterable[Config], has_default_observable: bool) -> tuple[list[str], list[str]]:
    """Returns an account of the first few models, and the doubts about all of them."""
    alike = by_key((_structure(config), config) for config in configs)
    models = [_read_model(runs) for runs in alike.values()]
    accounts = list(dict.fromkeys(_account(model, has_default_observable) for model in models))
    if len(accounts) > _MOST_MODELS:
        accounts[_MOST_MODELS:] = [f"… and {len(accounts) - _MOST_MODELS:,} more models"]

    doubts = list(dict.fromkeys(text for model in models for text in _idle_observables(model, has_default_observable)))
    if len(doubts) > _MOST_MODELS:
        doubts[_MOST_MODELS:] = [f"{len(doubts) - _MOST_MODELS:,} more observables lie on such sites"]
    if any(config.gates and not config.state for model in models for config in model.runs):
        doubts.append(_NO_STATE)
    return accounts, doubts


def width_doubts(config: Config, given: dict[str, Any]) -> Iterator[str]:
    """A doubt for each operator that was made for another number of qubits than the run has."""
    for name, text in given.items():
        has_own_check = name == "observable" and config.gates  # which knows of the circuit's layout
        if isinstance(text, SizedText) and text.qubits != config.graph.size and not has_own_check:
            pattern = ". For a term on every site or bond, write no I, as in ZZ + X" if text.qubits <= 2 else ""
            yield (
                f"--{name} is written for {_counted(text.qubits, 'qubit')}, and {config.lattice_label} has"
                f" {_counted(config.graph.size, 'site')}. It is read as {shortened(text)}"
                f"{'' if name == 'observable' else pattern}"
            )


def _structure(config: Config) -> tuple:
    """Runs that agree in this have the same sites, bonds and terms, though not the same weights."""
    present = (bool(config.coupling), bool(config.field), bool(config.longitudinal_field), bool(config.disorder))
    return config.lattice_label, config.edges, config.gates, config.hamiltonian, config.site_fields, present


def _read_model(runs: list[Config]) -> _Model:
    config = runs[0]
    graph = config.graph
    if config.gates:
        places = [step.sites for step in StoredCircuit("", config.gates).steps()]
        evolution = "the circuit's gates"
    else:
        places = [tuple(site for site, _ in string) for string, weight in config.problem.energy.terms.items() if weight]
        formula = shortened(config.hamiltonian or "−J ΣXX − h ΣZ − g ΣX")
        evolution = f"{_counted(len(places), 'term')} of H = {formula}{', with disorder' if config.disorder else ''}"
    used = {site for place in places for site in place}
    bonded = {site for place in places if len(place) > 1 for site in place}
    unbonded = sorted(used - bonded) if bonded and not config.gates else []
    idle = [site for site in graph.sites if site not in used]
    contents = f"{_counted(graph.size, 'site')}, {_counted(len(graph.edges), 'bond')}, {evolution}"
    return _Model(config.lattice_label, contents, idle, unbonded, runs)


def _account(model: _Model, has_default_observable: bool) -> str:
    observables = [shortened(text) for text in dict.fromkeys(config.observable for config in model.runs)]
    states = [shortened(text or "none") for text in dict.fromkeys(config.state for config in model.runs)]
    parts = [f"observable: {listed(observables)}{' (the default)' if has_default_observable else ''}"]
    parts.append(f"state: {listed(states)}")
    parts.append(f"idle sites: {listed(model.idle) or 'none'}")
    if model.unbonded:
        parts.append(f"sites without a bond: {listed(model.unbonded)}")
    return f"{model.name}: {model.contents}\n  {'; '.join(parts)}"


def _idle_observables(model: _Model, is_default: bool) -> list[str]:
    """A doubt for each observable that lies, wholly or in part, on sites that take no part in the dynamics."""
    if not model.idle and not model.unbonded:
        return []
    doubts = []
    actor = "gate" if model.runs[0].gates else "term"
    kinds = {f"idle: no {actor} acts there": model.idle, "joined to no other site": model.unbonded}
    for observable, config in {config.observable: config for config in model.runs}.items():
        for kind, sites in kinds.items():
            if touched := sorted(set(sites).intersection(config.problem.observable_sites)):
                name = f"the {'default ' if is_default else ''}observable {shortened(observable)}"
                remedy = "Choose one with --observable" if is_default else "Sites count from 0"
                doubts.append(f"{model.name}: {name} includes {_which_are(touched)} {kind}. {remedy}")
    return doubts


def _which_are(sites: Sequence[int]) -> str:
    return f"site {sites[0]}, which is" if len(sites) == 1 else f"sites {listed(sites)}, which are"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
