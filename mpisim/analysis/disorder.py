"""Averages over the seeds of a disordered model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpisim.analysis.choice import chosen
from mpisim.analysis.runs import grouped, has_values, known_quantity
from mpisim.common.errors import InputError, blaming
from mpisim.common.quantities import QUANTITIES
from mpisim.common.text import Row
from mpisim.model.paulis import spelled
from mpisim.run.labels import group_labels
from mpisim.run.result import Run


def disorder_average(runs: Sequence[Run], quantity: str = "c", *, refinements: bool = False) -> list[Row]:
    """One row for each set of disordered runs that differ only in their seed, on the layers that all of them have.

    `quantity` is any by layer or by layer and site. A row has `settings`, the number of `seeds`, and as arrays `time`,
    `mean`, its `standard_error` over the seeds, and `run_error`. That is the mean of the runs' own error bars, which
    does not shrink with more seeds; it is NaN for a quantity without one. A target's refinements are averaged only
    with `refinements`.
    """
    with blaming("quantity"):
        known_quantity(quantity)
    sets = seed_sets(chosen((run for run in runs if run.config.disorder), refinements))
    rows = []
    for members, label in zip(sets, group_labels(sets, hidden=("seed",))):
        members = list({run.config.seed: run for run in members}.values())
        layers = min(run.layers for run in members)
        values = np.array([run[quantity][:layers] for run in members], float)
        missing = np.full(values.shape[1:], np.nan)
        bars = [run.table.get(f"{quantity}_error", missing)[:layers] for run in members]
        spread = values.std(axis=0, ddof=1) if len(members) > 1 else missing
        row: Row = {"settings": label, "seeds": len(members), "time": members[0]["time"][:layers]}
        row |= {"mean": values.mean(axis=0), "standard_error": spread / np.sqrt(len(members))}
        rows.append(row | {"run_error": np.mean(bars, axis=0)})
    return rows


def seed_sets(runs: Sequence[Run]) -> list[list[Run]]:
    """The sets of disordered runs that differ only in their seed."""
    return grouped((run for run in runs if run.config.disorder), ("seed", "steps", "max_terms"))


def averaged_quantities(runs: Sequence[Run], quantity: str | None) -> list[str]:
    """What a curve or a table of means shows: this quantity, or else those of `c` and `expectation` that runs have."""
    disordered = [run for run in runs if run.config.disorder]
    if not disordered:
        raise InputError("no selected run has --disorder")
    with blaming("quantity"):
        if quantity is not None and (axis := QUANTITIES[known_quantity(quantity)].axis):
            raise InputError(f"{quantity} has a value for each {axis}; mpisim.analysis.disorder_average gives its mean")
    wanted = [quantity] if quantity else ["c", "expectation"]
    found = [name for name in wanted if any(has_values(run, name) for run in disordered)]
    if not found:
        hint = "; it needs a --state" if quantity == "expectation" else ""
        raise InputError(f"quantity: no selected run with --disorder has {' or '.join(wanted)}{hint}")
    return found


def hamiltonian_terms(run: Run) -> dict[str, float]:
    """The weight of each string, such as "X0 X1", in the run's Hamiltonian: with its disorder, before any schedule."""
    return {spelled(string): weight for string, weight in run.config.problem.energy.terms.items() if weight}


def drawn_disorder(run: Run) -> dict[str, float]:
    """What the run's disorder added to the weight of each string in H: "Z3" has the random field on site 3.

    The Ising model's weights are -J, -h and -g, so there the draws of J, h and g have the opposite sign.
    """
    clean = replace(run.config, disorder=None).problem.energy.terms
    added = {string: weight - clean.get(string, 0.0) for string, weight in run.config.problem.energy.terms.items()}
    return {spelled(string): weight for string, weight in added.items() if weight}
