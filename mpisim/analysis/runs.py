"""Labels for runs, and the sets of runs that belong together."""

import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from mpisim.analysis.choice import marked
from mpisim.analysis.description import checksum, unused_settings
from mpisim.common.errors import InputError
from mpisim.common.text import Row, format_cell
from mpisim.engines import ENGINES
from mpisim.run.result import Run
from mpisim.settings.config import METHOD_SETTINGS, Config

_SYMBOLS = {
    "chi": "χ",
    "coupling": "J",
    "field": "h",
    "longitudinal_field": "g",
    "damping": "α",
    "reweight": "w",
    "hamiltonian": "H",
    "target_error": "target",
}
_LONGEST_VALUE = 40
_BARE = ("lattice", "engine", "dtype", "qr", "observable", "measure", "picture")
_FOLLOWING = ("cutoff", "doubling_chi", "samples", "max_terms")
_IMPLIED = ("grid", "steps", "edges", "site_names", "gates", "circuit", "site", *_FOLLOWING)
_ALWAYS_IF_UNUSUAL = (
    *("dt", "coupling", "field", "longitudinal_field", "order", "depolarizing", "dephasing", "state", "measure"),
    *("reweight", "hamiltonian", "disorder", "coupling_schedule", "field_schedule", "lindblad", "picture"),
)
_METHOD = ("engine", *METHOD_SETTINGS)


def labels(configs: Sequence[Config], hidden: Sequence[str] = ()) -> list[str]:
    """For each run, its lattice, its χ, and whatever else is unusual or sets it apart from the others."""
    described = []
    for config, lattice in zip(configs, lattice_labels(configs)):
        heeded = _shown_method(config)
        ignored: tuple[str, ...] = (*_IMPLIED, *hidden, *(name for name in METHOD_SETTINGS if name not in heeded))
        ignored += unused_settings(config)
        if config.gates:
            ignored += ("dt",)
        if not config.disorder:
            ignored += ("seed",)
        settings = config.as_dict() | {"lattice": lattice}
        described.append({name: value for name, value in settings.items() if name not in ignored})

    def scope(settings: Row, name: str) -> tuple:
        """Sites are compared within a lattice, and only tensor networks make each other name their engine."""
        if name == "engine":
            return name, "chi" in settings or settings[name]
        return name, settings.get("lattice") if name == "observable" else None

    seen: dict[tuple, set] = {}
    for settings in described:
        for name, value in settings.items():
            seen.setdefault(scope(settings, name), set()).add(value)

    def label(settings: Row) -> str:
        varied = {name for name in settings if len(seen[scope(settings, name)]) > 1}
        unusual = {name for name in _ALWAYS_IF_UNUSUAL if name in settings and settings[name] != getattr(Config, name)}
        shown = {"lattice", "chi", "threshold", "target_error", "seed", *varied, *unusual}
        names = [name for name in settings if name in shown]
        words = [_setting(name, settings[name]) for name in names if settings[name] not in (None, "best")]
        return " ".join([*words, "exact"] if settings["engine"] == "exact" else words)

    texts = [label(settings) for settings in described]
    counts = Counter(texts)
    varied = [name for name in _FOLLOWING if len({getattr(config, name) for config in configs} - {0, None}) > 1]
    return [text + _named(config, varied) if counts[text] > 1 else text for text, config in zip(texts, configs)]


def lattice_labels(configs: Sequence[Config]) -> list[str]:
    """Where one name stands for several circuits or graphs, as after a file was edited, each gains its checksum."""
    marks = [(config.lattice_label, checksum(config)) for config in configs]
    versions = Counter(name for name, _ in set(marks))
    return [name + mark if versions[name] > 1 else name for name, mark in marks]


def _named(config: Config, names: Sequence[str]) -> str:
    """For runs that would have the same label: the settings that usually follow from the others."""
    return "".join(f" {_setting(name, getattr(config, name))}" for name in names if getattr(config, name))


def _shown_method(config: Config) -> tuple[str, ...]:
    if config.target_error:
        return ("target_error", "effort")
    return () if config.engine == "exact" else ENGINES[config.engine].settings


def run_labels(runs: Sequence[Run]) -> list[str]:
    return [marked(label, [run]) for run, label in zip(runs, labels([run.config for run in runs]))]


def group_labels(groups: Sequence[Sequence[Run]], hidden: Sequence[str]) -> list[str]:
    """For each set of runs that differ only in the `hidden` settings."""
    return list(map(marked, labels([group[0].config for group in groups], hidden), groups))


def grouped(runs: Iterable[Run], ignoring: Iterable[str]) -> list[list[Run]]:
    """Runs that agree in every setting but these. Runs without a finished layer are left out."""
    ignored = set(ignoring)
    groups: dict[tuple, list[Run]] = {}
    for run in runs:
        if run.layers:
            kept = tuple(value for name, value in run.config.as_dict().items() if name not in ignored)
            groups.setdefault(kept, []).append(run)
    return list(groups.values())


def same_physics(runs: Iterable[Run]) -> list[list[Run]]:
    """Runs that compute the same C(t), by whatever method."""
    return grouped(runs, (*_METHOD, "steps", "state", "picture"))


def with_exact_twins(selected: Sequence[Run], runs: Iterable[Run]) -> list[Run]:
    """The selected runs, and the exact ones among `runs` that compute the same C(t) as one of them."""
    exact = [run for run in runs if run.config.engine == "exact" and run not in selected and not run.correction]
    twins = {run for group in same_physics([*selected, *exact]) if group[0] in selected for run in group}
    return [*selected, *(run for run in exact if run in twins)]


def exact_twin(run: Run, runs: Iterable[Run], name: str) -> Run | None:
    """The longest exact run among `runs` that gives the same `c` or `expectation`."""
    exact = [other for other in runs if other.config.engine == "exact" and np.isfinite(other[name]).any()]
    _, *same_model = same_physics([run, *exact])[0]
    twins = [other for other in same_model if name == "c" or other.config.state == run.config.state]
    return max(twins, key=lambda other: other.layers, default=None)


def _setting(name: str, value: Any) -> str:
    text = format_cell(list(value) if isinstance(value, tuple) else value)
    if len(text) > _LONGEST_VALUE:  # the checksum keeps long values apart
        text = f"{text[: _LONGEST_VALUE - 6]}…{zlib.crc32(text.encode()) & 0xFFFF:04x}"
    return text if name in _BARE else f"{_SYMBOLS.get(name, name)}={text}"


def layer_at(run: Run, time: float) -> int:
    """The finished layer nearest to this time."""
    layer = int(np.abs(run["time"] - time).argmin())
    if not abs(run["time"][layer] - time) <= abs(run.config.dt) / 2 + 1e-9:
        raise InputError(f"run {run.index} has no layer at t={time:g}; it goes from 0 to {run['time'][-1]:g}")
    return layer


def fineness(run: Run) -> tuple[float, ...]:
    """Sorts the runs of one model from coarse to fine."""
    config = run.config
    by_error = (1 / (config.target_error or np.inf), 1 / (config.threshold or np.inf))
    return (config.engine == "exact", *by_error, config.reweight < 1, config.chi)
