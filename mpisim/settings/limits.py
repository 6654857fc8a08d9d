"""Limits far above real use. They turn a slip of the keyboard into a quick refusal."""

from functools import cache

from mpisim.common.errors import InputError
from mpisim.common.quantities import empty_table
from mpisim.common.text import format_bytes

MAX_SITES = 10_000
MAX_STEPS = 100_000
MAX_CHI = 100_000
MAX_TERMS = 10**12
MAX_GATES = 200_000  # of a circuit, with its definitions expanded
MAX_TERMS_IN_A_SUM = 200_000
MAX_BRACKET_DEPTH = 100  # in a sum of Pauli strings
MAX_SCHEDULE_LENGTH = 500  # in characters
MAX_SCHEDULE_DEPTH = 250  # of operations within operations
MAX_RUNS = 100_000
MAX_NEIGHBOURS = 8  # of a site in a tensor network, whose tensor has χ to that power entries
MAX_EXACT_SITES = 40
MAX_OPERATOR_SITES = 12  # up to here the exact engine holds the whole operator, which noise needs
MAX_MAGNITUDE = 1e6  # of dt, J, h and g: beyond it an angle has lost its digits
MAX_FILE_BYTES = 50 * 10**9
MAX_INPUT_BYTES = 20 * 10**6


def file_bytes(runs: int, layers: int, sites: int, attempts: int) -> int:
    """The size of a results file. Over the limit, it is refused."""
    size = runs * (layers * _row_bytes(sites, attempts) + 3000) + 2 * 10**5
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"the results file would be over the limit of {format_bytes(MAX_FILE_BYTES)}, with {runs:,} or more runs "
            f"of {layers:,} layers and {sites:,} sites; split the sweep"
        )
    return size


@cache
def _row_bytes(sites: int, attempts: int) -> int:
    return sum(column.nbytes for column in empty_table(1, sites, attempts).values())
