"""A run as a user gets it."""

from typing import Any

from mpisim.run import forms
from mpisim.run.recorded import Recorded


class Run(Recorded):
    """One run. `run["c"]` and `run.c` are a quantity at each finished layer, with t = 0 first."""

    def __repr__(self) -> str:
        return forms.describe([self])

    def to_xarray(self) -> Any:
        """An `xarray.Dataset` along `time`, with the settings as coordinates."""
        return forms.to_xarray([self]).isel(run=0)

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame` with a row for each layer."""
        return forms.to_pandas([self])
