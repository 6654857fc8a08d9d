"""A layer as passes over the table. Each rotation is split into quarter turns and a small rest."""

from collections import defaultdict
from dataclasses import dataclass, replace
from enum import Enum
from functools import lru_cache
from math import pi, prod

from mpisim.model.gates import Circuit, Noise
from mpisim.model.paulis import Paulis

_ROUNDING = 1e-13  # of an angle that is meant to be a number of quarter turns


class Kind(Enum):
    NOISE = "noise"  # strengths are factors
    QUARTER_TURNS = "quarter turns"  # 1, 2 or 3 of them
    ROTATIONS = "rotations"  # by angles of π/4 at most


@dataclass(frozen=True)
class Pass:
    kind: Kind
    strings: tuple[Paulis, ...]
    strengths: tuple[float, ...]
    # For rotations. The two halves of a symmetric step are one rotation to the strings, and each has this whole angle.
    whole_angles: tuple[float, ...] = ()

    def __hash__(self) -> int:
        return hash((len(self.strings), self.strings[:4], self.strengths[:4]))  # hashing all of a large lattice is slow


@lru_cache(maxsize=16)
def as_passes(circuit: Circuit) -> tuple[Pass, ...]:
    passes = []
    for stage in circuit.stages:
        factors: dict[Paulis, list[float]] = defaultdict(list)
        angles: dict[Paulis, float] = defaultdict(float)
        for gate in stage:
            if isinstance(gate, Noise):
                factors[gate.paulis].append(gate.factor)
            else:
                angles[gate.paulis] += gate.angle
        quarters = {string: round(angle / (pi / 2)) for string, angle in angles.items()}
        rests = {string: angle - quarters[string] * pi / 2 for string, angle in angles.items()}
        passes.append(_pass(Kind.NOISE, {string: prod(listed) for string, listed in factors.items()}))
        passes.append(_pass(Kind.QUARTER_TURNS, {string: count % 4 for string, count in quarters.items() if count % 4}))
        passes.append(_pass(Kind.ROTATIONS, {string: rest for string, rest in rests.items() if abs(rest) > _ROUNDING}))
    return _with_whole_angles([one for one in passes if one.strings], circuit.is_time_step)


def _pass(kind: Kind, strengths: dict[Paulis, float]) -> Pass:
    return Pass(kind, tuple(strengths), tuple(strengths.values()))


def _with_whole_angles(passes: list[Pass], is_time_step: bool) -> tuple[Pass, ...]:
    totals: dict[Paulis, float] = defaultdict(float)
    for one in passes:
        for string, angle in zip(one.strings, one.strengths) if one.kind == Kind.ROTATIONS else ():
            totals[string] += abs(angle)
    result: dict[Pass, Pass] = {}  # equal passes become one object
    for one in passes:
        whole = [totals[string] if is_time_step else abs(angle) for string, angle in zip(one.strings, one.strengths)]
        result[one] = (
            replace(one, whole_angles=tuple(min(pi / 4, a) for a in whole)) if one.kind == Kind.ROTATIONS else one
        )
    return tuple(result[one] for one in passes)


def largest_angle(passes: tuple[Pass, ...]) -> float:
    return max((angle for one in passes for angle in one.whole_angles), default=0.0)
