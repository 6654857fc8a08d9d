"""Ways to evolve an operator or a state, each in its own folder and behind one interface."""

from collections.abc import Callable

from mpisim.engines.exact.method import ExactMethod
from mpisim.engines.linked.method import LinkedMethod
from mpisim.engines.method import Method
from mpisim.engines.networks.method import NetworkMethod
from mpisim.engines.pauli.method import PauliMethod

# By the name that --engine takes. Where two methods have the same error bar, a target takes the earlier one's value.
ENGINES: dict[str, type[Method]] = {
    "exact": ExactMethod,
    "pauli": PauliMethod,
    "parity": NetworkMethod,
    "dense": NetworkMethod,
    "linked": LinkedMethod,
}


def automatic_engine(method_of: Callable[[str], Method], chi: int, threshold: float) -> str:
    """The engine for a run that names none. `method_of` gives that run on an engine."""
    if threshold and not chi:
        return "pauli"
    return "dense" if method_of("parity").refusal() else "parity"
