"""Runs that differ only in their observable become one task, where one evolution can serve them all."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

from mpisim.ensemble.messages import RunTask
from mpisim.ensemble.placement import RankMemory, largest_budget
from mpisim.run.memory import record_bytes
from mpisim.run.methods import evolution_key


def with_companions(tasks: Sequence[RunTask], memories: Sequence[RankMemory]) -> list[RunTask]:
    """Each task joins an earlier one of the same evolution, as long as their records still fit a rank together."""
    groups: list[list[RunTask]] = []
    needs: list[int] = []
    open_group: dict[Hashable, int] = {}
    for task in tasks:
        evolution = None if task.shares else evolution_key(task.config)
        number = open_group.get((evolution, task.on_host)) if evolution else None
        if number is not None:
            need = max(needs[number], task.need) + record_bytes(task.config)
            if need <= largest_budget(memories, task.on_host):
                groups[number].append(task)
                needs[number] = need
                continue
        open_group[evolution, task.on_host] = len(groups)
        groups.append([task])
        needs.append(task.need)
    return [replace(first, need=need, companions=tuple(others)) for (first, *others), need in zip(groups, needs)]
