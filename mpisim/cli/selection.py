"""The arguments that all analysis commands share: a results file, and which of its runs to use."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpisim.analysis.choice import without_refinements, without_superseded
from mpisim.analysis.runs import known_quantity, with_exact_twins
from mpisim.analysis.views import needs_refinements
from mpisim.analysis.zne import with_noiseless_twins
from mpisim.cli.arguments import Parser
from mpisim.common.errors import InputError
from mpisim.results.reader import open_results
from mpisim.run.result import Run
from mpisim.settings import values
from mpisim.settings.declaration import Setting
from mpisim.settings.limits import MAX_RUNS
from mpisim.settings.resolve import RUN_SETTINGS


def _wave_vector(given: Any) -> tuple[float, ...]:
    return tuple(map(values.real(), values.plain(given).split(":")))


_OPTIONS = {
    "run": Setting(values.integer(0, MAX_RUNS), "select runs by their number", listed=True),
    "time": Setting(values.real(), "the time to compare at; else the last that all runs have"),
    "times": Setting(values.real(), "the times of the snapshots", listed=True, commas="list or decimal"),
    "window": Setting(values.real(0), "the first and last time of the fit", listed=True, commas="list or decimal"),
    "frequencies": Setting(values.real(), "angular; else from 0 to π/dt", listed=True, commas="list or decimal"),
    "wave_vectors": Setting(
        _wave_vector, "in radians per bond: pi/2 on a chain, and else as 0:pi", listed=True, commas="list or decimal"
    ),
    "tolerance": Setting(values.real(0, 1, exclude=0), "the gain below which χ is large enough (default 0.001)"),
    "quantity": Setting(
        lambda given: known_quantity(values.plain(given).lower()),
        "of a map, weight or weight_corrected; of an average or zne, c, expectation or any other by layer",
    ),
}
_LISTINGS = ("summary", "traps", "export")  # these list every run, and the other commands compute with some


class AnalysisParser(Parser):
    def __init__(self, command: str, description: str | None, options: Sequence[str] = ()) -> None:
        super().__init__(
            f"mpisim {command}", f"{description}\nAny setting of a sweep selects runs: --grid 4x4 --chi 50."
        )
        self._options = options
        self.add_argument("file", type=Path, metavar="RESULTS.h5")
        self.add_settings(RUN_SETTINGS, shown=())
        self.add_argument("--refinements", action="store_true", help="also show the runs that a target error needed")
        for name in ("run", *options):
            flag = name.replace("_", "-")
            self.add_argument(f"--{flag}", nargs="+" if _OPTIONS[name].listed else None, help=_OPTIONS[name].help)

    def read_runs(
        self, view: str, arguments: Sequence[str], *, add_exact: bool = False
    ) -> tuple[list[Run], dict[str, Any], argparse.Namespace]:
        """The runs that this table or figure is to show, the options that were given, and all arguments."""
        parsed = self.read(arguments)
        texts = {name: getattr(parsed, name) for name in ("run", *self._options)}
        given = {name: _OPTIONS[name].read(name, text)[0] for name, text in texts.items() if text is not None}
        results = open_results(parsed.file)
        runs = {run.index: run for run in results.select(**parsed.settings)}
        numbers = given.pop("run", runs)
        if not runs or any(number not in runs for number in numbers):
            raise InputError(f"the selection does not match the runs of {parsed.file}; see mpisim summary")
        chosen = [runs[number] for number in numbers]
        with_refinements = parsed.refinements or needs_refinements(view, chosen)
        if view not in _LISTINGS and parsed.run is None:
            chosen = without_superseded(chosen if with_refinements else without_refinements(chosen))
        if add_exact:
            quantity = "expectation" if view == "expectation" else "c"
            chosen = with_exact_twins(chosen, results if with_refinements else results.answers(), quantity)
        if view == "zne":
            chosen = with_noiseless_twins(chosen, without_superseded(results.answers()), given.get("quantity"))
        return chosen, given, parsed
