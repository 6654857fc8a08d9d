"""The settings of many runs as plain columns of numbers or text."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mpisim.settings.config import Config
from mpisim.settings.declaration import settings_of

# An axis and three quantities have these names.
_RENAMED = {
    "site": "start_site",
    "boundary_dim": "max_boundary_dim",
    "retry_damping": "retry_dampings",
    "connected": "records_connected",
}


def setting_columns(configs: Sequence[Config]) -> dict[str, np.ndarray]:
    """`grid` is the lattice's label. A number that is not set is NaN, and text that is not set is empty.

    `cutoff` is text if any run has "auto".
    """
    columns = {}
    for name in settings_of(Config):
        values = [config.lattice_label if name == "grid" else getattr(config, name) for config in configs]
        is_number = name in ("cutoff", "target_error") or isinstance(getattr(Config, name), int | float)
        is_number = is_number and "auto" not in values
        cells = [np.nan if value is None else value for value in values] if is_number else list(map(_text, values))
        columns[_RENAMED.get(name, name)] = np.array(cells)
    return columns


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(map(str, value))
    return "" if value is None else str(value)
