"""Saves one stage in each symmetric Trotter step, which begins and ends with half a rotation of every site.

The table leaves the last half step out, and takes it together with the first one of the next layer. In between, the
half step is applied to what is measured instead: one-site rotations turn a short string into a few, and a product state
into another.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from math import pi

import numpy as np

from mpisim.engines.pauli.passes import Kind, Pass
from mpisim.model.paulis import Paulis, X, Y, Z

_MOST_TURNED_LETTERS = 4  # of a probe, which becomes 2⁴ strings

Axes = dict[int, int]  # the Pauli about which each site is rotated


def deferrable_axes(passes: tuple[Pass, ...], probes: Sequence[Paulis]) -> Axes:
    """Those of the half step with which this symmetric step ends. Empty if it cannot be put off."""
    rotations = [one for one in passes if one.kind != Kind.NOISE]
    if len(rotations) < 2 or rotations[0] != rotations[-1] or any(len(string) > 1 for string in rotations[0].strings):
        return {}
    axes = dict(string[0] for string in rotations[0].strings)
    most = max(sum(axes.get(site, pauli) != pauli for site, pauli in probe) for probe in probes)
    return axes if most <= _MOST_TURNED_LETTERS else {}


def with_deferral(passes: tuple[Pass, ...], owed: Pass | None, axes: Axes) -> tuple[tuple[Pass, ...], Pass | None]:
    """The passes that the table takes in a layer, after it owed one from the last; and the one that it owes then."""
    listed, deferred = list(passes), None
    places = [index for index, one in enumerate(passes) if not _is_symmetric_noise(one, axes)]
    if len(places) > 1 and _is_about(passes[places[-1]], axes):
        deferred = listed.pop(places[-1])
    if owed and places and (joined := _joined(owed, passes[places[0]])):
        listed[places[0]] = joined
    elif owed:
        listed.insert(0, owed)
    return tuple(listed), deferred


def _is_about(one: Pass, axes: Axes) -> bool:
    return one.kind == Kind.ROTATIONS and all(len(s) == 1 and axes.get(s[0][0]) == s[0][1] for s in one.strings)


def _is_symmetric_noise(one: Pass, axes: Axes) -> bool:
    """Whether it is noise that commutes with the rotations: one-site noise that treats two Paulis alike."""
    if one.kind != Kind.NOISE or any(len(string) > 1 for string in one.strings):
        return False
    factors = {string[0]: factor for string, factor in zip(one.strings, one.strengths)}
    return all(len({factors.get((site, p)) for p in (X, Y, Z) if p != axis}) == 1 for site, axis in axes.items())


def _joined(earlier: Pass, later: Pass) -> Pass | None:
    if later.kind != Kind.ROTATIONS or earlier.strings != later.strings:
        return None
    pairs = list(zip(earlier.strengths, later.strengths))
    if any(a * b < 0 or abs(a + b) > pi / 4 for a, b in pairs):
        return None
    whole_angles = tuple(map(max, earlier.whole_angles, later.whole_angles))  # a schedule may all but end a term
    return replace(later, strengths=tuple(a + b for a, b in pairs), whole_angles=whole_angles)


def _cos_and_sin(owed: Pass | None, sites: int) -> tuple[np.ndarray, np.ndarray]:
    angles = np.zeros(sites)
    if owed:
        angles[[string[0][0] for string in owed.strings]] = owed.strengths
    return np.cos(angles), np.sin(angles)


def turned_state(state: np.ndarray, owed: Pass | None, axes: Axes) -> np.ndarray:
    """The state, as [site, Pauli], in which the table has the expectation that it would have after the pass."""
    cos, sin = _cos_and_sin(owed, len(state))
    turned = state.copy()
    for site, axis in axes.items():
        after, before = axis % 3 + 1, (axis + 1) % 3 + 1
        turned[site, after] = cos[site] * state[site, after] + sin[site] * state[site, before]
        turned[site, before] = cos[site] * state[site, before] - sin[site] * state[site, after]
    return turned


class TurnedProbes:
    """Gives the amplitudes that some strings will have after an owed pass, from those that `strings` have now."""

    def __init__(self, probes: Sequence[Paulis], axes: Axes, sites: int) -> None:
        self.strings: list[Paulis] = []
        self._sites, self._count = sites, len(probes)
        owners, factors = [], []  # each factor is an index into (1, cosines, sines, -sines)
        for index, probe in enumerate(probes):
            for chosen in product(*(self._sources(site, pauli, axes.get(site, pauli)) for site, pauli in probe)):
                self.strings.append(tuple(letter for letter, _ in chosen))
                own = [factor for _, factor in chosen if factor]
                factors.append(own + [0] * (_MOST_TURNED_LETTERS - len(own)))
                owners.append(index)
        self._owners, self._factors = np.array(owners), np.array(factors)
        self.owe(None)

    def _sources(self, site: int, pauli: int, axis: int) -> list[tuple[tuple[int, int], int]]:
        """The letters that turn into this one, each with its factor."""
        if pauli == axis:
            return [((site, pauli), 0)]
        sine = 1 + (2 if pauli == axis % 3 + 1 else 1) * self._sites + site
        return [((site, pauli), 1 + site), ((site, pauli ^ axis), sine)]

    def owe(self, owed: Pass | None) -> None:
        cos, sin = _cos_and_sin(owed, self._sites)
        self._weights = np.concatenate([[1.0], cos, sin, -sin])[self._factors].prod(axis=1)

    def amplitudes(self, of_strings: np.ndarray) -> np.ndarray:
        return np.bincount(self._owners, self._weights * of_strings, self._count)
