"""Random fields and couplings: their widths as typed, and the Hamiltonian that a seed makes of them."""

import re
from typing import Any

from mpisim.common.errors import InputError
from mpisim.model.hamiltonian import uniform_draws
from mpisim.model.lattice import Lattice
from mpisim.model.paulis import PauliSum, X, Z
from mpisim.settings import values

_KINDS = ("field", "coupling", "longitudinal")
_kind = values.choice(*_KINDS, h="field", j="coupling", g="longitudinal", fields="field", couplings="coupling")


def disorder(given: Any) -> str | None:
    """Reads the widths, and spells them as field:5+coupling:0.3. A number alone is the field's width."""
    found = {}
    for part in re.split(r"\+(?=[a-zA-Z])", values.plain(given)):
        *name, width = re.split(r"[:=]", part, maxsplit=1)
        kind = _kind(name[0]) if name else "field"
        if kind in found:
            raise InputError(f"{given!r} gives the {kind} twice")
        found[kind] = values.real(0)(width)
    return "+".join(f"{kind}:{found[kind]!r}".removesuffix(".0") for kind in _KINDS if found.get(kind)) or None


def with_disorder(terms: PauliSum, lattice: Lattice, text: str, seed: int, is_ising: bool) -> PauliSum:
    """Each h, g or J gains a number that is uniform in [-W, W]. A bond of any other Hamiltonian is scaled by 1 + it."""
    widths = {kind: float(width) for kind, width in re.findall(r"([a-z]+):([\d.]+(?:e[+-]\d+)?)", text)}
    terms, sign = dict(terms), -1 if is_ising else 1
    for kind, pauli in (("field", Z), ("longitudinal", X)):
        for site, draw in enumerate(uniform_draws(seed, _KINDS.index(kind), lattice.size) if kind in widths else ()):
            terms[((site, pauli),)] = terms.get(((site, pauli),), 0.0) + sign * widths[kind] * draw
    if "coupling" in widths:
        draws = dict(zip(lattice.edges, uniform_draws(seed, _KINDS.index("coupling"), len(lattice.edges))))
        for string in (string for string in terms if len(string) == 2):
            change = widths["coupling"] * draws[string[0][0], string[1][0]]
            terms[string] = terms[string] - change if is_ising else terms[string] * (1 + change)
    return terms
