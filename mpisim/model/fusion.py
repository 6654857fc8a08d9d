"""Gates multiplied together into as few matrices as possible, each on one or two sites."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mpisim.model.gates import Gate, sites_of


@dataclass
class Block:
    sites: tuple[int, ...]
    matrix: np.ndarray  # new x old, on the Paulis of the first site and then of the second


def fuse(gates: Iterable[Gate]) -> list[Block]:
    """Multiplies each gate into the last block on its sites, if that has them all. A site's first gates wait."""
    blocks: list[Block] = []
    last: dict[int, Block] = {}
    waiting: dict[int, np.ndarray] = {}
    for gate in gates:
        sites = sites_of(gate)
        block = last.get(sites[0])
        if block is not None and block is last.get(sites[-1]):
            block.matrix = _applied(gate, block)
        elif len(sites) == 1:
            waiting[sites[0]] = gate.matrix @ waiting.get(sites[0], np.eye(4))
        else:
            first, second = (waiting.pop(site, np.eye(4)) for site in sites)
            blocks.append(Block(sites, gate.matrix @ np.kron(first, second)))
            last.update(dict.fromkeys(sites, blocks[-1]))
    return blocks + [Block((site,), matrix) for site, matrix in waiting.items()]


def _applied(gate: Gate, block: Block) -> np.ndarray:
    on_second_site = sites_of(gate) == block.sites[1:]
    rows = block.matrix.reshape(4, 4, 16) if on_second_site else block.matrix.reshape(len(gate.matrix), -1)
    return np.reshape(gate.matrix @ rows, (16, 16))


def in_batches(blocks: Iterable[Block]) -> list[list[Block]]:
    """Sorts the blocks into batches that share no site, each as early as the order on its sites allows."""
    batches: list[list[Block]] = []
    free_from: dict[int, int] = {}
    for block in blocks:
        index = max(free_from.get(site, 0) for site in block.sites)
        if index == len(batches):
            batches.append([])
        batches[index].append(block)
        free_from.update(dict.fromkeys(block.sites, index + 1))
    return batches
