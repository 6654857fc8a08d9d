"""The pauli engine's table on real ranks. Every rank runs every line."""

import pytest
from mpi4py import MPI

from mpisim import open_results, run_sweep, simulate
from mpisim.engines.pauli.shard import Shard
from tests.engines.pauli.cases import CASES
from tests.helpers import assert_same_numbers, sweep
from tests.mpi.test_ranks import said, shared_folder  # noqa: F401

pytestmark = pytest.mark.mpi(min_size=2)
WORLD = MPI.COMM_WORLD


@pytest.mark.parametrize("case", ["twins", "cap", "turns", "schedule"])
def test_a_spread_table_has_the_bits_of_one_rank(case, capsys):
    model = CASES[case] | {"device": "cpu"}
    assert_same_numbers(run_sweep(**model, spread=WORLD.size), [simulate(**model)])
    assert "was spread: rank" in said(capsys)


def test_a_table_on_several_gpus_goes_on_on_one_host(emulated, capsys):
    emulated.set(gpus=WORLD.size)
    command = "--grid 4x4 --threshold 1e-3 --keep-state"
    assert sweep(f"{command} --steps 6 --device gpu --spread {WORLD.size}") == 0
    assert open_results("results.h5")[0].info["device"].startswith("gpu")
    assert sweep(f"{command} --steps 9") == 0
    assert "resumed at layer 6" in said(capsys)
    assert_same_numbers(open_results("results.h5"), [simulate("4x4", threshold=1e-3, steps=9, device="cpu")])


def test_a_ranks_fault_between_exchanges_fails_its_run_alone(monkeypatch):
    settle = Shard.settle

    def faulty(shard, *arguments):
        if WORLD.rank == 1 and shard.size > 1000:
            raise ZeroDivisionError("a fault")
        settle(shard, *arguments)

    monkeypatch.setattr(Shard, "settle", faulty)
    assert sweep(f"--grid 4x4 --threshold 5e-4 3e-2 --steps 12 --spread {WORLD.size}") == 1
    failed, done = open_results("results.h5")
    assert "a fault" in failed.info["reason"]
    assert_same_numbers([done], [simulate("4x4", threshold=3e-2, steps=12, device="cpu")])
