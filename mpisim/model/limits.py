"""Limits far above real use. They turn a slip of the keyboard into a quick refusal."""

MAX_SITES = 10_000
MAX_STEPS = 100_000
MAX_CHI = 100_000
MAX_RUNS = 100_000
MAX_NEIGHBOURS = 8  # of a site in a tensor network, whose tensor has χ to that power entries
MAX_EXACT_SITES = 40
MAX_OPERATOR_SITES = 12  # up to here the exact engine holds the whole operator, which noise needs
MAX_MAGNITUDE = 1e6  # of dt, J, h and g: beyond it an angle has lost its digits
MAX_FILE_BYTES = 50 * 10**9
MAX_INPUT_BYTES = 20 * 10**6
