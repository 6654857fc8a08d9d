"""The Estimator as Qiskit sees it: pubs in, and a finished job out."""

import uuid
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

try:
    from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob, DataBin, PrimitiveResult, PubResult
    from qiskit.primitives.containers.estimator_pub import EstimatorPub
    from qiskit.providers import JobStatus
except ImportError as error:
    raise ImportError(f"mpisim.Estimator needs Qiskit: install mpisim's circuits extra ({error})") from None

from mpisim.api.estimator.points import Part, PointReader
from mpisim.api.estimator.pubs import fingerprint, points_of
from mpisim.api.estimator.runs import Outcome, make_runs, over_ranks
from mpisim.api.estimator.settings import read_estimator_settings
from mpisim.devices.cpu import default_threads
from mpisim.ensemble.world import World, join_world

_NO_RUN = Outcome(0.0, 0.0, "", -1)
_OTHER_PUBS = (
    "this rank's pubs differ from those of rank 0, and the results are for rank 0's. Under mpirun every rank must"
    " make the same call, so seed any random numbers, and give the transpiler a seed_transpiler"
)


class Estimator(BaseEstimatorV2):
    """Expectation values of circuits that start from |0…0⟩, with their error bars in `stds`.

    Args:
        settings: a sweep's flags, with `_` for `-` and one value each, such as `depolarizing`, `effort` or `output`.
            `default_precision` is the target error of a pub that has none; without it, that is 1e-3.

    >>> from qiskit import QuantumCircuit
    >>> bell = QuantumCircuit(2)
    >>> _ = bell.h(0), bell.cx(0, 1)
    >>> Estimator().run([(bell, ["ZZ", "YY"])]).result()[0].data.evs.round(6)
    array([ 1., -1.])
    """

    def __init__(self, **settings: Any) -> None:
        self._settings = read_estimator_settings(settings)

    @property
    def default_precision(self) -> float:
        return self._settings.precision

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> "FinishedJob":
        """Computes the pubs before it returns. Under mpirun every rank must call it, and each gets the result.

        A value whose bar stays above its precision gives a warning. Bad input raises a `ValueError`.
        """
        coerced = [EstimatorPub.coerce(pub, precision) for pub in pubs]
        world = join_world()
        if world.size > 1:
            coerced = _of_rank_0(world, coerced)
        results, doubts = self._estimate(world, coerced)
        for doubt in dict.fromkeys(doubts):
            warnings.warn(doubt, stacklevel=2)
        return FinishedJob(PrimitiveResult(results, metadata={"version": 2}))

    def _estimate(self, world: World, pubs: list[EstimatorPub]) -> tuple[list[PubResult], list[str]]:
        """Every pub is read before any run starts. Returns the results, and what the user should know of them."""
        settings, points = self._settings, list(points_of(pubs))
        threads = settings.options.threads or max(1, default_threads() // world.size)
        readings = over_ranks(world, PointReader(settings, threads, ceil(len(points) / world.size)), points)
        configs = [part.run for reading in readings for part in reading.parts if part.run]
        outcomes = make_runs(world, configs, settings, threads)
        if configs and settings.options.overwrite:  # later calls add to the file
            self._settings = replace(settings, options=replace(settings.options, overwrite=False))

        parts: list[dict[int, Part]] = [{} for _ in pubs]
        doubts = []
        for point, reading in zip(points, readings):
            parts[point.number].update(zip(point.places, reading.parts))
            doubts += [f"pub {point.number}: {doubt}" for doubt in reading.doubts]
        results = []
        for number, pub in enumerate(pubs):
            own = [parts[number][place] for place in range(pub.size)]
            added = [outcomes[part.run.key] if part.run else _NO_RUN for part in own]
            results.append(self._result(pub, own, added))
            doubts += [f"pub {number}: {text}" for text in self._shortfalls(results[-1], added)]
        return results, doubts

    def _result(self, pub: EstimatorPub, parts: list[Part], added: list[Outcome]) -> PubResult:
        evs = np.array([part.value + outcome.value for part, outcome in zip(parts, added)]).reshape(pub.shape)
        stds = np.array([part.error + outcome.error for part, outcome in zip(parts, added)]).reshape(pub.shape)
        precision = pub.precision or self._settings.precision
        metadata = {"target_precision": precision, "circuit_metadata": pub.circuit.metadata}
        if self._settings.keeps_file:
            metadata["runs"] = np.array([outcome.row for outcome in added], int).reshape(pub.shape)
        return PubResult(DataBin(evs=evs, stds=stds, shape=pub.shape), metadata=metadata)

    def _shortfalls(self, result: PubResult, outcomes: list[Outcome]) -> Iterator[str]:
        """One sentence for all values that miss the precision, and the notes of runs whose values meet it."""
        bars, precision = result.data.stds.ravel(), result.metadata["target_precision"]
        is_met = bars <= precision
        yield from (outcome.note for outcome, met in zip(outcomes, is_met) if met and outcome.note)
        if is_met.all():
            return
        worst = int(bars.argmax())
        cause = outcomes[worst].note.removeprefix("target missed").partition("; ")[2] or outcomes[worst].note
        if self._settings.fixes_method:
            cause = "the method's settings were given, so nothing was refined"
        yield (
            f"{np.count_nonzero(~is_met)} of {len(bars)} value(s) miss the precision {precision:g}, and stds has"
            f" their true bars. The widest is {bars[worst]:.2g}{': ' if cause else ''}{cause}"
        )


def _of_rank_0(world: World, pubs: list[EstimatorPub]) -> list[EstimatorPub]:
    """Ranks share the work, so all must have the same pubs. They are sent only if they differ."""
    marks = world.share(world.gather(fingerprint(pubs)))
    if len(set(marks)) == 1:
        return pubs
    pubs = world.share(pubs)
    if marks[world.rank] != marks[0]:
        warnings.warn(_OTHER_PUBS, stacklevel=3)
    return pubs


class FinishedJob(BasePrimitiveJob):
    """A job that holds its result already. No thread does the work, since MPI and signals need the caller's."""

    def __init__(self, result: PrimitiveResult) -> None:
        super().__init__(str(uuid.uuid4()))
        self._result = result

    def result(self) -> PrimitiveResult:
        return self._result

    def status(self) -> JobStatus:
        return JobStatus.DONE

    def done(self) -> bool:
        return True

    def running(self) -> bool:
        return False

    def cancelled(self) -> bool:
        return False

    def in_final_state(self) -> bool:
        return True

    def cancel(self) -> bool:
        """Returns False, as Qiskit's own job does when it is too late."""
        return False
