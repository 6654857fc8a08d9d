"""Labels that tell runs apart."""

import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from mpisim.common.grouping import by_key
from mpisim.common.text import Row, format_cell
from mpisim.engines import ENGINES
from mpisim.run.description import checksum, unused_settings
from mpisim.run.methods import is_exact, method_of
from mpisim.run.recorded import Recorded
from mpisim.settings.circuits.parameters import parse_parameters
from mpisim.settings.config import METHOD_SETTINGS, Config
from mpisim.settings.parsing import NOISE_CHANNELS

OUTDATED_MARK = " (outdated)"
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
_MOST_PARAMETERS = 3
_BARE = ("lattice", "engine", "dtype", "qr", "observable", "measure", "picture", "parameters")
_FOLLOWING = ("cutoff", "doubling_chi", "samples", "weight_samples", "max_terms")
_IMPLIED = ("grid", "steps", "edges", "site_names", "gates", "circuit", "site", *_FOLLOWING)
_ALWAYS_IF_UNUSUAL = (
    *("dt", "coupling", "field", "longitudinal_field", "order", "state", "measure", "continuous", "connected"),
    *("reweight", "hamiltonian", "disorder", "coupling_schedule", "field_schedule", "picture"),
    *(*NOISE_CHANNELS, "noise_scale"),
)


def labels(configs: Sequence[Config], hidden: Sequence[str] = ()) -> list[str]:
    """For each run, its lattice, its χ, and whatever else is unusual or sets it apart from the others."""
    return [" ".join(words) for words in label_words(configs, hidden)]


def label_words(configs: Sequence[Config], hidden: Sequence[str] = ()) -> list[list[str]]:
    """The labels, with each setting as an item of its own."""
    described = []
    for config, lattice, parameters in zip(configs, lattice_labels(configs), _parameter_labels(configs)):
        heeded = _shown_method(config)
        ignored: tuple[str, ...] = (*_IMPLIED, *hidden, *(name for name in METHOD_SETTINGS if name not in heeded))
        ignored += unused_settings(config)
        if config.gates:
            ignored += ("dt",)
        if not config.disorder:
            ignored += ("seed",)
        if not config.connected:
            ignored += ("connected",)
        settings = config.as_dict() | {"lattice": lattice}
        settings["parameters"] = parameters
        described.append({name: value for name, value in settings.items() if name not in ignored})

    def scope(settings: Row, name: str) -> tuple:
        """Says among which runs a setting is compared: sites within a lattice, and engines among the networks."""
        if name == "engine":
            return name, "chi" in settings or settings[name]
        return name, settings.get("lattice") if name == "observable" else None

    given = by_key((scope(settings, name), value) for settings in described for name, value in settings.items())
    differing = {name for name, values in given.items() if len(set(values)) > 1}

    def label(settings: Row, config: Config) -> list[str]:
        varied = {name for name in settings if scope(settings, name) in differing}
        unusual = {name for name in _ALWAYS_IF_UNUSUAL if name in settings and settings[name] != getattr(Config, name)}
        shown = {"lattice", "chi", "threshold", "box_sites", "target_error", "seed", "parameters", *varied, *unusual}
        names = [name for name in settings if name in shown]
        words = [_setting(name, settings[name]) for name in names if settings[name] not in (None, "best")]
        return [*words, config.engine] if is_exact(config) else words

    found = list(map(label, described, configs))
    counts = Counter(map(tuple, found))
    varied = [name for name in _FOLLOWING if len({getattr(config, name) for config in configs} - {0, None}) > 1]
    return [own + _named(config, varied) if counts[tuple(own)] > 1 else own for own, config in zip(found, configs)]


def lattice_labels(configs: Sequence[Config]) -> list[str]:
    """Where one name stands for several circuits or graphs, as after a file was edited, each gains its checksum."""
    marks = [(config.lattice_label, config.parameters, checksum(config)) for config in configs]
    versions = Counter((name, parameters) for name, parameters, _ in set(marks))
    return [name + mark if versions[name, parameters] > 1 else name for name, parameters, mark in marks]


def _parameter_labels(configs: Sequence[Config]) -> list[str | None]:
    """The values are rounded, unless two runs would then look alike. Of many parameters, those that differ are kept."""
    found = [parse_parameters(config.parameters) for config in configs]
    taken = by_key(pair for parameters in found for pair in parameters.items())
    varied = {name for name, values in taken.items() if len(set(values)) > 1}
    shown = varied if varied and len(taken) > _MOST_PARAMETERS else taken.keys()

    def spelled(style: str) -> list[str | None]:
        return [":".join(f"{name}={one[name]:{style}}" for name in one if name in shown) or None for one in found]

    is_distinct = len(set(spelled(".4g"))) == len(set(spelled("")))
    return spelled(".4g" if is_distinct else "")


def _named(config: Config, names: Sequence[str]) -> list[str]:
    """The words that tell two runs of one label apart, from the settings that usually follow from the others."""
    return [_setting(name, getattr(config, name)) for name in names if getattr(config, name)]


def _shown_method(config: Config) -> tuple[str, ...]:
    if config.target_error:
        return ("target_error", "effort", "confirm")
    return () if is_exact(config) or config.engine not in ENGINES else tuple(method_of(config).heeded)


def run_labels(runs: Sequence[Recorded]) -> list[str]:
    return [marked(label, [run]) for run, label in zip(runs, labels([run.config for run in runs]))]


def group_labels(groups: Sequence[Sequence[Recorded]], hidden: Sequence[str]) -> list[str]:
    """A label for each set of runs that differ only in the `hidden` settings."""
    return list(map(marked, labels([group[0].config for group in groups], hidden), groups))


def marked(label: str, runs: Iterable[Recorded]) -> str:
    """The label of something that was computed from these runs."""
    return label + OUTDATED_MARK if any(run.correction for run in runs) else label


def _setting(name: str, value: Any) -> str:
    text = format_cell(list(value) if isinstance(value, tuple) else value)
    if len(text) > _LONGEST_VALUE:  # the checksum keeps long values apart
        text = f"{text[: _LONGEST_VALUE - 6]}…{zlib.crc32(text.encode()) & 0xFFFF:04x}"
    return text if name in _BARE else f"{_SYMBOLS.get(name, name)}={text}"
