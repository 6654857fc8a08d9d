"""From the boxes' readings to a layer's values, with their error bars. docs/accuracy.md states the rule."""

import numpy as np

from mpisim.engines.linked.settings import LinkedSettings
from mpisim.model.probes import Values

_CHANGE_WEIGHTS = np.array([2.0, 0.4, 0.1])  # of the last change between orders, the one before, and so on
_SHARE_OF_A_TIME_STEP = 1 / 2  # of that, for the observable: small angles make each order smaller than the last
_DIVERGED = 0.2  # of the range. From here on the orders say nothing of the error
_ROUGH_SPIN = 0.05  # the spins have no recorded bar, so one with a wider bar is left out


class Estimates:
    """It must be given every layer in turn, since a change counts at its largest so far."""

    def __init__(self, settings: LinkedSettings) -> None:
        expansion = settings.expansion
        self._expansion, self._sums = expansion, expansion.sums
        self._changes = {name: np.zeros(sums.rows) for name, sums in self._sums.items()}
        self._news = 0.0  # the most that the scouts have seen
        noises = np.zeros(expansion.readings.count)
        for box, numbers in expansion.readings.numbers.items():
            noises[list(numbers.values())] = np.finfo(settings.dtype_of(box)).eps
        self._noises = {name: sums.noise(noises) for name, sums in self._sums.items()}
        largest_box, catalogue = expansion.boxes[0], expansion.catalogue
        self._gates = sum(map(len, catalogue.stages(largest_box)))
        self._drift = float(np.finfo(settings.dtype_of(largest_box)).eps) * max(len(largest_box.sites), self._gates / 5)

    def row(self, layer: int, readings: np.ndarray) -> Values:
        orders = {name: sums.of(readings) for name, sums in self._sums.items()}
        self._news = max(self._news, float(np.abs(orders.pop("scouts")[0]).max(initial=0)))
        for name, values in orders.items():
            changes = _CHANGE_WEIGHTS[:, None] * np.abs(np.diff(values, axis=0))
            self._changes[name] = np.maximum(self._changes[name], changes.max(axis=0))
        row = self._expectation(layer, orders["expectation"][:, 0])
        if "spins" in orders:
            row |= self._spins(orders["spins"][0])
        if "connected" in orders:
            row |= self._connected(layer, orders["connected"][0])
        return row

    def _expectation(self, layer: int, orders: np.ndarray) -> Values:
        largest = self._expansion.problem.largest("expectation")
        share = _SHARE_OF_A_TIME_STEP if self._expansion.problem.circuit.is_time_step else 1.0
        (bar,) = self._bars("expectation", orders[:1], largest, share)
        bar = 0.0 if self._expansion.is_exact_at(layer) else bar
        row: Values = dict(zip(("expectation", "expectation_coarse", "expectation_coarsest"), orders))
        return row | {"expectation_error": bar + self._rounding("expectation", layer, largest)[0]}

    def _spins(self, spins: np.ndarray) -> Values:
        known = np.where(self._bars("spins", spins, 1.0) <= _ROUGH_SPIN, spins, np.nan)
        return dict(zip(("spin_x", "spin_y", "spin_z"), known.reshape(3, -1)))

    def _connected(self, layer: int, values: np.ndarray) -> Values:
        """The sites with too few orders, or none, all take the widest bar among them."""
        bars, far = self._bars("connected", values, 1.0), self._expansion.far_sites
        bars[far] = bars[far].max(initial=0)
        return {"connected": values, "connected_error": bars + self._rounding("connected", layer, 3.0)}

    def _bars(self, name: str, values: np.ndarray, largest: float, share: float = 1.0) -> np.ndarray:
        """Once the series has diverged, the bar reaches across all that the value could be."""
        changes, news = self._changes[name], self._news * largest
        return np.where(changes + news < _DIVERGED * largest, share * changes + news, np.abs(values) + largest)

    def _rounding(self, name: str, layer: int, largest: float) -> np.ndarray:
        """Each box's own errors grow as a random walk, and count as often as it does. Those of the angles add up."""
        return np.asarray(np.sqrt(16 + self._gates * layer) * self._noises[name] + self._drift * layer * largest)
