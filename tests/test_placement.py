from hypothesis import given
from hypothesis import strategies as st

from mpisim.devices.cpu import cgroup_headroom
from mpisim.ensemble.placement import Job, Scheduler, make_slots, rehearse, share_cores


def test_the_costliest_go_first_and_large_devices_are_kept_for_large_runs():
    scheduler = Scheduler(make_slots("abc", [80, 10, 10]))
    for name, need, cost in (("cheap", 5, 1), ("large", 50, 2), ("costly", 5, 9), ("middling", 5, 3)):
        scheduler.add(Job(name, need, cost))
    assert {rank: job.task for rank, job in scheduler.assign()} == {0: "large", 1: "costly", 2: "middling"}
    scheduler.add(Job("retry", 1, 0, urgent=True))
    scheduler.release(0)
    assert [(rank, job.task) for rank, job in scheduler.assign()] == [(0, "retry")]


def test_ranks_in_one_pool_share_its_memory():
    schedule = rehearse(make_slots("aaaa", [24, 23, 24, 24]), [Job(name, 13, 1) for name in "xy"] + [Job("z", 10, 1)])
    assert {job.task: start for job, _, start in schedule} == {"x": 0, "z": 0, "y": 1}


def test_busy_ranks_share_the_cores():
    cores = frozenset(range(8))
    assert share_cores({0: cores, 1: cores, 2: cores}) == {0: 2, 1: 2, 2: 2}
    assert share_cores({0: frozenset({0}), 1: frozenset({1, 2, 3})}) == {0: 1, 1: 3}


@given(
    st.lists(st.tuples(st.sampled_from("abc"), st.integers(1, 30)), min_size=1, max_size=6),
    st.lists(st.tuples(st.integers(1, 30), st.integers(1, 9)), max_size=25),
)
def test_every_job_runs_once_and_no_budget_is_ever_exceeded(ranks, wishes):
    pools, limits = zip(*ranks)
    slots = make_slots(pools, [35] * len(pools), limits)
    jobs = [Job(index, need, cost) for index, (need, cost) in enumerate(wishes) if need <= max(limits)]
    schedule = rehearse(slots, jobs)
    assert sorted(job.task for job, _, _ in schedule) == [job.task for job in jobs]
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
