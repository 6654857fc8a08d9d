from hypothesis import given
from hypothesis import strategies as st

from mpisim.devices import Cpu
from mpisim.devices.cpu import cgroup_headroom
from mpisim.engines.networks.bonds import site_shapes
from mpisim.engines.team import Share
from mpisim.ensemble.placement import Job, rank_memories, roomiest, share_cores
from mpisim.ensemble.scheduler import Scheduler, rehearse
from mpisim.request.configure import make_config
from mpisim.run.memory import division_of, run_bytes
from mpisim.run.methods import method_of


def test_the_costliest_go_first_and_large_devices_are_kept_for_large_runs():
    scheduler = Scheduler(rank_memories("abc", [80, 10, 10]))
    for name, need, cost in (("cheap", 5, 1), ("large", 50, 2), ("costly", 5, 9), ("middling", 5, 3)):
        scheduler.add(Job(name, need, cost))
    assert {rank: job.task for rank, job in scheduler.assign()} == {0: "large", 1: "costly", 2: "middling"}
    scheduler.add(Job("retry", 1, 0, urgent=True))
    scheduler.release(0)
    assert [(rank, job.task) for rank, job in scheduler.assign()] == [(0, "retry")]


def test_ranks_in_one_pool_share_its_memory():
    schedule = rehearse(
        rank_memories("aaaa", [24, 23, 24, 24]), [Job(name, 13, 1) for name in "xy"] + [Job("z", 10, 1)]
    )
    assert {job.task: start for job, _, start in schedule} == {"x": 0, "z": 0, "y": 1}


def test_spread_runs_and_small_runs_take_turns():
    team = tuple(Share(rank, 10) for rank in range(3))
    jobs = [Job(f"large {n}", 10, 20, team=team) for n in range(3)] + [Job(n, 5, 1 + n % 3) for n in range(60)]
    starts = {job.task: start for job, _, start in rehearse(rank_memories("abc", [10] * 3), jobs)}
    assert [starts[f"large {n}"] for n in range(3)] == [0, 23, 46]


def test_small_runs_fill_the_ranks_that_a_waiting_team_cannot_use_yet():
    pair, four = (tuple(Share(rank, 10) for rank in range(size)) for size in (2, 4))
    jobs = [Job("pair", 10, 10, team=pair), Job("four", 10, 5, team=four), *(Job(n, 5, 3) for n in range(20))]
    starts = {job.task: start for job, _, start in rehearse(rank_memories("abcd", [10] * 4), jobs)}
    assert starts["four"] == 12
    assert sum(starts[n] < 12 for n in range(20)) == 8


@given(st.lists(st.floats(0.1, 0.9), min_size=2, max_size=6))
def test_a_division_holds_every_site_once_within_the_budgets(fractions):
    config = make_config(grid="7x7", chi=90, steps=30)
    whole = run_bytes(config, Cpu, 1)
    budgets = sorted((int(fraction * whole) for fraction in fractions), reverse=True)
    shares = division_of(config, [Cpu], 1).shares(budgets)
    assert shares or budgets[1] < 0.7 * whole or budgets[-1] < 0.2 * whole
    if shares:
        assert sorted(site for share in shares for site in share.contents) == sorted(site_shapes(method_of(config)))
        assert all(share.need <= budget for share, budget in zip(shares, budgets))
        assert sum(share.need for share in shares) > whole


def test_busy_ranks_share_the_cores():
    cores = frozenset(range(8))
    assert share_cores({0: cores, 1: cores, 2: cores}) == {0: 2, 1: 2, 2: 2}
    assert share_cores({0: frozenset({0}), 1: frozenset({1, 2, 3})}) == {0: 1, 1: 3}


@given(
    st.lists(st.tuples(st.sampled_from("abc"), st.integers(1, 30)), min_size=1, max_size=6),
    st.lists(st.tuples(st.integers(1, 30), st.integers(1, 9), st.sampled_from([1, 1, 2, 3])), max_size=25),
)
def test_every_job_runs_once_and_no_budget_is_ever_exceeded(ranks, wishes):
    pools, limits = zip(*ranks)
    slots = rank_memories(pools, [35] * len(pools), limits)
    jobs = []
    for index, (need, cost, size) in enumerate(wishes):
        team = tuple(Share(rank, min(need, most)) for rank, most, _ in roomiest(slots, size)) if size > 1 else ()
        if team or need <= max(limits):
            jobs.append(Job(index, need, cost, team=team))
    schedule = rehearse(slots, jobs)
    assert sorted(job.task for job, _, _ in schedule) == [job.task for job in jobs for _ in job.team or [0]]
    assert len({(job.task, start) for job, _, start in schedule}) == len(jobs)  # a team starts together
    for job, rank, now in schedule:
        running = [(other, r) for other, r, start in schedule if start <= now < start + other.cost]
        assert job.need <= slots[rank].budget
        assert [r for _, r in running].count(rank) == 1
        assert sum(other.need for other, r in running if pools[r] == pools[rank]) <= 35


def test_every_cgroup_limit_above_the_process_counts(tmp_path):
    files = {
        "cgroup": "4:memory:/old\n0::/job/step\n",
        "job/memory.max": "1000\n",
        "job/memory.stat": "anon 300\nfile 600\n",
        "job/step/memory.max": "max\n",
        "memory/old/memory.limit_in_bytes": "900\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert sorted(cgroup_headroom(tmp_path / "cgroup", tmp_path)) == [700, 900]
