"""However a table is divided, among threads, shards or members, no bit changes. Members are threads here."""

from contextlib import contextmanager, nullcontext
from threading import Thread
from types import SimpleNamespace

import numpy as np
import pytest

from mpisim import simulate
from mpisim.devices import Cpu
from mpisim.engines.pauli import capacity, operator, saving
from mpisim.engines.pauli.seating import OnLoan
from mpisim.engines.pauli.shard import Shard
from mpisim.engines.team import Share, Team
from mpisim.ensemble.team import Inbox, MemberMemoryError, RankTeam, follow_leader
from mpisim.request.configure import make_config
from mpisim.results.checkpoints import RunFolder
from mpisim.run.simulation import Simulation
from tests.engines.pauli.cases import CASES
from tests.helpers import assert_same_numbers


@contextmanager
def team_of(size):
    if size == 1:
        yield Team(Cpu())
        return
    inboxes = [Inbox(lambda: None) for _ in range(size)]

    def send(envelope):
        inboxes[envelope.rank].put(envelope.message)

    for inbox in inboxes[1:]:
        arguments = (SimpleNamespace(leader=0), Cpu(), nullcontext, send, inbox)
        Thread(target=follow_leader, args=arguments, daemon=True).start()
    team = RankTeam(Cpu(), SimpleNamespace(shares=[Share(rank, 1) for rank in range(size)]), send, inboxes[0])
    yield team
    team.dismiss()


def rows_until(simulation, layer):
    while len(simulation.history) <= layer:
        simulation.advance()
    return [{name: value for name, value in row.items() if "seconds" not in name} for row in simulation.history]


def rows_alone(config):
    return rows_until(Simulation(config, Team(Cpu())), config.steps)


@pytest.mark.parametrize("case", CASES)
def test_threads_shards_and_wiring_anew_change_no_bit(case, monkeypatch):
    plain = simulate(**CASES[case], threads=1)
    monkeypatch.setitem(capacity.SHARD_STRINGS, "cpu", 300)
    monkeypatch.setattr(operator, "_FEW_STRINGS", 20)
    monkeypatch.setattr(operator, "_FORESIGHT", (1, 1))
    monkeypatch.setattr("mpisim.engines.pauli.machine._WORTH_A_THREAD", 0)
    monkeypatch.setattr(Cpu, "tile", 2**11)
    assert_same_numbers([plain], [simulate(**CASES[case], threads=3)])


def test_a_shard_may_outgrow_pairs_of_16_bits(monkeypatch):
    model = {"grid": "4x5", "field": 3, "threshold": 1e-3, "steps": 18}
    plain = simulate(**model)
    monkeypatch.setitem(capacity.SHARD_STRINGS, "cpu", 10**7)
    assert plain["terms"][-1] > 2**16
    assert_same_numbers([plain], [simulate(**model)])


@pytest.mark.parametrize("case", CASES)
def test_a_run_moves_between_teams_of_any_size_with_the_same_bits(case, tmp_path, monkeypatch):
    monkeypatch.setattr(saving, "_PIECE", 500)
    monkeypatch.setattr(capacity.Capacity, "most_new", 400)
    config = make_config(**CASES[case])
    folder = RunFolder(tmp_path, config)
    for size, layer in zip((3, 1, 2), (config.steps // 2, config.steps - 1, config.steps)):
        with team_of(size) as team:
            is_first = not folder.checkpoint.exists()
            simulation = Simulation(config, team) if is_first else folder.load(folder.checkpoint, team)[1]
            rows = rows_until(simulation, layer)
            folder.save(folder.checkpoint, simulation)
    np.testing.assert_equal(rows, rows_alone(config))


def test_after_a_restart_only_a_part_of_the_letters_travels_at_once(tmp_path, monkeypatch):
    config = make_config(grid="4x5", field=3, threshold=2e-4, max_terms=100_000, steps=14)
    folder, alone = RunFolder(tmp_path, config), Simulation(config, Team(Cpu()))
    terms = rows_until(alone, config.steps - 1)[-1]["terms"]
    folder.save(folder.checkpoint, alone)
    arrive, counts = OnLoan.arrive, []

    def counting(*arguments):
        arrivals = arrive(*arguments)
        counts.append(len(arrivals.rows))
        return arrivals

    monkeypatch.setattr(OnLoan, "arrive", counting)
    with team_of(2) as team:
        rows = rows_until(folder.load(folder.checkpoint, team)[1], config.steps)
    assert max(counts) < 0.6 * terms / 2 < sum(counts) / 2
    np.testing.assert_equal(rows, rows_until(alone, config.steps))


def test_members_hold_equal_shares():
    config = make_config(grid="11x11", threshold=3e-4, steps=14)
    with team_of(3) as team:
        simulation = Simulation(config, team)
        terms = rows_until(simulation, config.steps)[-1]["terms"]
        sizes = dict(simulation.save())["table/0/sizes"][:, 0]
    assert sizes.sum() == terms
    assert sizes.max() < 1.1 * terms / 3


@pytest.mark.parametrize("failing", [0, 2])
def test_a_member_that_fails_between_exchanges_ends_the_job_on_all(failing, monkeypatch):
    config = make_config(**CASES["twins"])
    settle = Shard.settle
    with team_of(3) as team:
        simulation = Simulation(config, team)
        rows_until(simulation, 3)
        machines = team.together(dict.fromkeys(range(3), _machine_id))

        def fail(shard, *arguments):
            if id(shard._machine) == machines[failing]:
                raise MemoryError("no room")
            settle(shard, *arguments)

        monkeypatch.setattr(Shard, "settle", fail)
        with pytest.raises(MemberMemoryError if failing else MemoryError, match="no room"):
            simulation.advance()
        monkeypatch.undo()
        again = rows_until(Simulation(config, team), config.steps)  # the failed job's parcels are in the way
    np.testing.assert_equal(again, rows_alone(config))


def _machine_id(member):
    return id(member.part.program.machine)
