"""A layer as passes over the table. Each rotation is split into quarter turns and a small rest."""

from collections import defaultdict
from dataclasses import dataclass, replace
from enum import Enum
from functools import lru_cache
from math import pi, prod, sqrt

from mpisim.model.gates import Circuit, Damping, Noise, Rotation
from mpisim.model.paulis import Paulis, X, Y

_ROUNDING = 1e-13  # of an angle that is meant to be a number of quarter turns
MOST_KEPT_PASSES = 16  # of each kind


class Kind(Enum):
    NOISE = "noise"  # strengths are factors
    QUARTER_TURNS = "quarter turns"  # 1, 2 or 3 of them
    ROTATIONS = "rotations"  # by angles of π/4 at most
    SHEAR_TO_I = "shear to I"  # of a damped operator, whose Z gives so much I
    SHEAR_TO_Z = "shear to Z"  # of a damped state, whose I gives so much Z


SHEARS = (Kind.SHEAR_TO_I, Kind.SHEAR_TO_Z)


@dataclass(frozen=True)
class Pass:
    kind: Kind
    strings: tuple[Paulis, ...]
    strengths: tuple[float, ...]
    # For rotations. The two halves of a symmetric step are one rotation to the strings, and each has this whole angle.
    whole_angles: tuple[float, ...] = ()

    def __hash__(self) -> int:
        return hash((len(self.strings), self.strengths[:2]))  # hashing all of a large lattice is slow


@lru_cache(maxsize=16)
def as_passes(circuit: Circuit) -> tuple[Pass, ...]:
    passes = []
    for stage in circuit.stages:
        factors: dict[Paulis, list[float]] = defaultdict(list)
        angles: dict[Paulis, float] = defaultdict(float)
        for gate in stage:
            if isinstance(gate, Noise):
                factors[gate.paulis].append(gate.factor)
            elif isinstance(gate, Rotation):
                angles[gate.paulis] += gate.angle
        passes += _damping_passes([gate for gate in stage if isinstance(gate, Damping)])
        quarters = {string: round(angle / (pi / 2)) for string, angle in angles.items()}
        rests = {string: angle - quarters[string] * pi / 2 for string, angle in angles.items()}
        passes.append(_pass(Kind.NOISE, {string: prod(listed) for string, listed in factors.items()}))
        passes.append(_pass(Kind.QUARTER_TURNS, {string: count % 4 for string, count in quarters.items() if count % 4}))
        passes.append(_pass(Kind.ROTATIONS, {string: rest for string, rest in rests.items() if abs(rest) > _ROUNDING}))
    filled = [one for one in passes if one.strings]
    return _with_whole_angles(_in_few_passes(filled, circuit.is_time_step), circuit.is_time_step)


def _damping_passes(gates: list[Damping]) -> list[Pass]:
    """A shear, and noise about X and Y. Z clashes with both, and so shrinks twice."""
    gammas = {gate.paulis: gate.probability for gate in gates}
    factors: dict[Paulis, float] = {((gate.site, p),): sqrt(1 - gate.probability) for gate in gates for p in (X, Y)}
    if any(gate.on_state for gate in gates):
        return [_pass(Kind.NOISE, factors), _pass(Kind.SHEAR_TO_Z, gammas)]
    return [_pass(Kind.SHEAR_TO_I, gammas), _pass(Kind.NOISE, factors)]


def _in_few_passes(passes: list[Pass], is_time_step: bool) -> list[Pass]:
    """Joins rotations that follow each other and commute, as XX, YY and ZZ do on the same bonds."""
    joined: list[Pass] = []
    for one in passes:
        if joined and joined[-1].kind == one.kind == Kind.ROTATIONS and _commute(joined[-1], one):
            angles = dict(zip(joined[-1].strings, joined[-1].strengths))
            repeats = [(angles[string], angle) for string, angle in zip(one.strings, one.strengths) if string in angles]
            if all(is_time_step and a * b > 0 and abs(a + b) <= pi / 4 for a, b in repeats):
                angles |= {string: angles.get(string, 0) + angle for string, angle in zip(one.strings, one.strengths)}
                joined[-1] = _pass(one.kind, angles)
                continue
        joined.append(one)
    return joined


def _commute(first: Pass, second: Pass) -> bool:
    by_site = defaultdict(list)
    for string in first.strings:
        for site, _ in string:
            by_site[site].append(string)
    for string in second.strings:
        own = dict(string)
        for other in (other for site in own for other in by_site[site]):
            if sum(own.get(site, pauli) != pauli for site, pauli in other) % 2:
                return False
    return True


def _pass(kind: Kind, strengths: dict[Paulis, float]) -> Pass:
    strings = tuple(sorted(strengths))  # neighbours get neighbouring numbers
    return Pass(kind, strings, tuple(strengths[string] for string in strings))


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


def kept_passes(passes: tuple[Pass, ...]) -> list[Pass]:
    """Those whose work on each string is kept from layer to layer. None, if quarter turns rename the strings."""
    if any(one.kind == Kind.QUARTER_TURNS for one in passes):
        return []
    by_kind = ([one for one in dict.fromkeys(passes) if one.kind == kind] for kind in Kind)
    return [one for distinct in by_kind for one in distinct[:MOST_KEPT_PASSES]]
