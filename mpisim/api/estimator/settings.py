"""The settings that an Estimator takes: those of a sweep, without the ones that a pub brings."""

from dataclasses import dataclass
from typing import Any

from mpisim.common.errors import InputError
from mpisim.refine.ladders import DEFAULT_EFFORT, TARGET_SETTINGS
from mpisim.run.methods import check_engine
from mpisim.settings import values
from mpisim.settings.config import METHOD_SETTINGS, Config
from mpisim.settings.declaration import Setting, read_settings
from mpisim.settings.resolve import OF_A_HAMILTONIAN
from mpisim.settings.sweep_spec import ALL_SETTINGS, OPTION_SETTINGS, Options

DEFAULT_PRECISION = 1e-3
_PRECISION_NAMES = ("default_precision", "precision", "target_error")  # the first is that of Qiskit's own Estimators
_REFUSED = {
    **dict.fromkeys((*OF_A_HAMILTONIAN, "grid", "lattice", "continuous", "circuit"), "each pub brings its circuit"),
    **dict.fromkeys(("observable", "site", "connected"), "each pub brings its observables"),
    "parameters": "each pub brings the values of its parameters",
    "state": "it starts from all qubits in |0⟩, so prepare any other state with gates",
    "dry_run": "it has to return values",
}
_OF_A_FILE = ("overwrite", "time_limit", "keep_state", "checkpoint_interval")
_MET_BY_A_STATE_VECTOR = ("steps", "effort", "dtype")


@dataclass(frozen=True)
class EstimatorSettings:
    of_runs: dict[str, Any]  # those that were given, each with its checked value
    options: Options
    keeps_file: bool  # whether an output was given
    precision: float  # where a pub has none

    @property
    def repeats(self) -> int:
        return int(self.of_runs.get("steps", 1))

    @property
    def effort(self) -> float:
        return float(self.of_runs.get("effort", DEFAULT_EFFORT))

    @property
    def fixes_method(self) -> bool:
        """Whether a setting such as χ leaves nothing to refine."""
        return any(name in METHOD_SETTINGS and name not in TARGET_SETTINGS for name in self.of_runs)

    @property
    def needs_runs(self) -> bool:
        """Whether every value must come from a run, since there is noise, a chosen method or a file."""
        unusual = [name for name, value in self.of_runs.items() if value != getattr(Config, name)]
        return self.keeps_file or any(name not in _MET_BY_A_STATE_VECTOR for name in unusual)

    @property
    def places_runs(self) -> bool:
        """Whether it has options that only a sweep can heed."""
        return bool(self.options.memory_limit or self.options.spread)


def read_estimator_settings(given: dict[str, Any]) -> EstimatorSettings:
    # Qiskit's Estimators seed the noise that they add. Here nothing is drawn.
    others = {name: value for name, value in given.items() if name not in (*_PRECISION_NAMES, "seed")}
    chosen = {}
    for name, found in read_settings(others, ALL_SETTINGS).items():
        if name in _REFUSED:
            raise InputError(f"an Estimator takes no {name}: {_REFUSED[name]}")
        if len(found) > 1:
            raise InputError(f"{name}: an Estimator takes one value; make an Estimator for each")
        chosen[name] = found[0]
    if "output" not in chosen and (needing := [name for name in _OF_A_FILE if chosen.get(name)]):
        raise InputError(f'{needing[0]} needs a results file: give one, such as output="results.h5"')
    check_engine(chosen.get("engine", Config.engine))
    of_runs = {name: value for name, value in chosen.items() if name not in OPTION_SETTINGS}
    options = Options(**{name: value for name, value in chosen.items() if name in OPTION_SETTINGS})
    return EstimatorSettings(of_runs, options, "output" in chosen, _precision(given))


def _precision(given: dict[str, Any]) -> float:
    names = [name for name in _PRECISION_NAMES if given.get(name) is not None]
    if len(names) > 1:
        raise InputError(f"give {names[0]} or {names[1]}, not both")
    if not names:
        return DEFAULT_PRECISION
    (precision,) = Setting(values.real(0), "").read(names[0], given[names[0]])
    return float(precision or DEFAULT_PRECISION)
