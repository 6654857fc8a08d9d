"""xarray's containers, with a `sel` that takes several settings at once.

xarray refuses two labels along one dimension unless they share an index, and a shared index would forbid dropping or
replacing a single setting. So each setting keeps its own index, and the selections are intersected here.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray


class _SelectsBySettings:
    __slots__ = ()

    def sel(
        self: Any,
        indexers: Mapping[Any, Any] | None = None,
        method: str | None = None,
        tolerance: Any = None,
        drop: bool = False,
        **labels: Any,
    ) -> Any:
        """Selects as xarray does, but by several settings. Single values that leave one run drop the axis `run`."""
        labels = {**(indexers or {}), **labels}
        settings = {name: labels[name] for name in labels if name in self.xindexes and self[name].dims == ("run",)}
        if len(settings) < 2:
            return super().sel(labels, method, tolerance, drop)  # type: ignore[misc]
        kept = np.arange(self.sizes["run"])
        for name, label in settings.items():
            kept = kept[np.isin(self[name].values[kept], _matching(self[name], label, method, tolerance))]
        if not len(kept):
            raise KeyError(f"no run has all of {settings}")
        are_single = all(np.ndim(label) == 0 and not isinstance(label, slice) for label in settings.values())
        runs = self.isel(run=kept[0] if are_single and len(kept) == 1 else kept, drop=drop)
        return runs.sel({name: labels[name] for name in labels if name not in settings}, method, tolerance, drop)


def _matching(setting: xarray.DataArray, label: Any, method: str | None, tolerance: Any) -> np.ndarray:
    """The values of a setting that a label selects. Text has no nearest value."""
    values = np.unique(setting.values)
    distinct = xarray.DataArray(values, {setting.name: values}, [setting.name])
    if values.dtype.kind not in "iuf":
        method = tolerance = None
    return np.asarray(distinct.sel({setting.name: label}, method, tolerance).values)


class DataArray(_SelectsBySettings, xarray.DataArray):
    __slots__ = ()


class Dataset(_SelectsBySettings, xarray.Dataset):
    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        item = super().__getitem__(key)
        return DataArray(item) if isinstance(item, xarray.DataArray) else item
