"""Many breadth-first searches, compiled."""

from collections.abc import Sequence

import numpy as np

from mpisim.devices.compiler import kernel


def eccentricities(neighbours: Sequence[Sequence[int]], sites: Sequence[int]) -> list[int]:
    """For each of these sites, the steps to the farthest site that it can reach."""
    starts = np.cumsum([0, *map(len, neighbours)], dtype=np.uint32)
    targets = np.array([other for others in neighbours for other in others], np.uint32)
    steps, queue = np.empty(len(neighbours), np.int32), np.empty(len(neighbours), np.uint32)
    found = []
    for site in sites:
        steps.fill(-1)
        found.append(_search(starts, targets, site, steps, queue))
    return found


@kernel
def _search(starts: np.ndarray, targets: np.ndarray, source: int, steps: np.ndarray, queue: np.ndarray) -> int:
    steps[source], queue[0] = 0, source
    head, tail = 0, 1
    while head < tail:
        site = queue[head]
        head += 1
        for entry in range(starts[site], starts[site + 1]):
            other = targets[entry]
            if steps[other] < 0:
                steps[other], queue[tail] = steps[site] + 1, other
                tail += 1
    return int(steps[queue[tail - 1]])
