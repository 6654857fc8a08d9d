"""Divides the boxes of a run among several devices, by the memory model."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

from mpisim.engines.team import Division, Share


@dataclass
class BoxDivision(Division):
    needs: Sequence[int]  # the bytes of each box, the largest first
    seconds: Sequence[float]  # and its cost
    overhead: int  # the bytes of a member without a box

    def __post_init__(self) -> None:
        self.most_members = len(self.needs)
        self.useful_members = ceil(sum(self.seconds) / max(self.seconds))  # more would wait for the largest box

    def shares(self, budgets: Sequence[int]) -> list[Share] | None:
        """Largest first, each box goes to the member with the least work that has room."""
        if min(budgets) < self.overhead:
            return None
        needs, work = [self.overhead] * len(budgets), [0.0] * len(budgets)
        boxes: list[list[int]] = [[] for _ in budgets]
        for box, (need, seconds) in enumerate(zip(self.needs, self.seconds)):
            with_room = [member for member, budget in enumerate(budgets) if needs[member] + need <= budget]
            if not with_room:
                return None
            member = min(with_room, key=work.__getitem__)
            needs[member] += need
            work[member] += seconds
            boxes[member].append(box)
        return [Share(member, need, tuple(own)) for member, (need, own) in enumerate(zip(needs, boxes))]
