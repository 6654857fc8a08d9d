"""The setting `site`, where two bare numbers could be two sites, or else a row and a column."""

from typing import Any

from mpisim.settings import values
from mpisim.settings.declaration import Setting


class OneOfTwo(tuple[int, ...]):
    """A site's number that was given with exactly one other, as in `--site 1 2`. Only the lattice can settle that."""

    pair: tuple[int, int]


class _SiteSetting(Setting):
    def read(self, name: str, given: Any) -> list[Any]:
        sites = super().read(name, given)
        are_numbers = all(isinstance(site, tuple) and len(site) == 1 for site in sites)
        if not are_numbers or len(self._items(given)) != 2:
            return sites
        marked = [OneOfTwo(site) for site in sites]
        for site in marked:
            site.pair = (sites[0][0], sites[-1][0])
        return marked


SITE = _SiteSetting(
    values.site,
    "row,column, number or name of the initial Z",
    swept=True,
    commas="literal",
    is_one=values.is_row_and_column,
)
