"""One run over several ranks: its memory on each, its speed, and what a run that no machine here holds would cost."""

import pickle
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from common import parse, show, sweep, sweep_command

import mpisim
from mpisim.devices import Cpu, Gpu
from mpisim.engines.networks.bonds import site_shapes
from mpisim.engines.networks.parity.engine import ParityEngine
from mpisim.engines.team import Job, Member, Share, Team
from mpisim.request.configure import make_config
from mpisim.run.memory import division_of, run_bytes
from mpisim.run.methods import method_of
from mpisim.run.simulation import Simulation

SATURATED = "--grid 7x7 --chi 72 --dt 0.25 --steps 14 --threads 1 --device cpu"
LONG = "--grid 7x7 --chi 88 --dt 0.2 --steps 18 --threads 1 --device cpu"


def memory(folder: Path) -> None:
    """Three ranks, each limited to 60% of what one would need."""
    sweep(folder / "one.h5", SATURATED, ranks=1)
    (one,) = mpisim.open_results(folder / "one.h5")
    show(case="one rank", predicted_gb=one.info["predicted_bytes"] / 1e9, measured_gb=one.info["peak_bytes"] / 1e9)
    limit = f"--memory-limit {int(0.6 * one.info['predicted_bytes'])}B --spread 3"
    command = sweep_command(folder / "three.h5", f"{SATURATED} {limit}", ranks=3)
    said = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    print(*(line for line in said.splitlines() if "was spread" in line))
    (three,) = mpisim.open_results(folder / "three.h5")
    show(**{f"{name}_moved": float(np.abs(one[name] - three[name]).max()) for name in ("c", "c_bethe", "weight")})


def speed(folder: Path) -> None:
    """The most that two ranks could gain is what two separate runs gain by running at the same time."""
    for measure in ("bethe", "best"):
        arguments = f"{LONG} --measure {measure}"
        seconds, evolving = {}, {}
        for ranks in (1, 2):
            seconds[ranks], _ = sweep(folder / "speed.h5", f"{arguments} --spread {ranks}", ranks)
            evolving[ranks] = mpisim.open_results(folder / "speed.h5")[0]["evolve_seconds"].sum()
        ratios = {"whole_command": seconds[1] / seconds[2], "evolution": evolving[1] / evolving[2]}
        if measure == "bethe":
            both, _ = sweep(folder / "speed.h5", f"{arguments} --field -1 1", ranks=2)
            ratios["two_separate_runs"] = 2 * seconds[1] / both
        show(measure=measure, one_rank_s=seconds[1], two_ranks_s=seconds[2], **ratios)


class TeamInTurn(Team):
    """A team whose second member works before the leader, in this process. It notes how long the two could overlap."""

    def __init__(self, device: Cpu, shares: list[Share]) -> None:
        super().__init__(device, shares)
        self._second, self.overlap = Member(1, Cpu()), 0.0

    def together(self, jobs: Mapping[int, Job]) -> dict:
        if 1 not in jobs:
            return super().together(jobs)
        sent, began = pickle.dumps(jobs[1]), time.perf_counter()
        reply = pickle.dumps(pickle.loads(sent)(self._second))
        ended = time.perf_counter()
        results = super().together(jobs)
        self.overlap += min(ended - began, time.perf_counter() - ended)
        return results | {1: pickle.loads(reply)}


def own_cores(folder: Path) -> None:
    """What two ranks would gain if their cores did not slow each other, and their messages took no time."""
    for measure in ("bethe", "best"):
        config = make_config(grid="7x7", chi=88, dt=0.2, steps=18, measure=measure)
        with (device := Cpu()).working(1):
            team = TeamInTurn(device, division_of(config, [Cpu], 1).shares([10**12] * 2))
            simulation, start = Simulation(config, team), time.perf_counter()
            while not simulation.finished:
                simulation.advance()
        in_turn = time.perf_counter() - start
        show(measure=measure, in_turn_s=in_turn, overlap_s=team.overlap, gain=in_turn / (in_turn - team.overlap))


class CountingTeam(Team):
    """A team whose second member holds every site, in this process. It counts each kind of job's bytes and time."""

    def __init__(self, device: Cpu, sites: tuple[int, ...]) -> None:
        super().__init__(device, [Share(0, 0), Share(1, 0, sites)])
        self._second = Member(1, Cpu())
        self.traffic: Counter[str] = Counter()
        self.seconds: Counter[str] = Counter()

    def together(self, jobs: Mapping[int, Job]) -> dict:
        if 1 not in jobs:
            return super().together(jobs)
        job, start = jobs[1], time.perf_counter()
        result = job(self._second)
        name = getattr(getattr(job, "args", [job])[0], "__name__", "factor")  # of the part's method
        self.seconds[name] += time.perf_counter() - start
        self.traffic[name] += len(pickle.dumps((job, result)))
        return super().together(jobs) | {1: result}


def on_paper(folder: Path) -> None:
    """A saturated layer of 15x15 at χ=256 on 64 devices, scaled from one of 5x5 at χ=96 on one core."""
    small, large = make_config(grid="5x5", chi=96, dt=0.3, steps=9), make_config(grid="15x15", chi=256, steps=100)
    methods = method_of(small), method_of(large)
    with (device := Cpu()).working(1):
        team = CountingTeam(device, tuple(site_shapes(methods[0])))
        engine = ParityEngine(methods[0], device, team=team)
        for _ in range(small.steps):
            team.traffic, team.seconds = Counter(), Counter()
            engine.step()
        engine.bp_network()
    ratio, shares = large.chi / small.chi, division_of(large, [Gpu], 1).shares([80 * 10**9] * 64)
    sites = [sum(len(shape) == 4 for shape in site_shapes(method).values()) for method in methods]
    bonds = [len(method.orbits.bonds) for method in methods]
    needs = sorted(share.need / 1e9 for share in shares)
    show(large_sites=sites[1], leader_gb=shares[0].need / 1e9, largest_gb=needs[-1], all_gb=sum(needs))
    site_s, bond_s = team.seconds["advance"] / sites[0], team.seconds["factor"] / (bonds[0] / 2)
    show(site_s=site_s, site_s_scaled=site_s * ratio**5, bond_s=bond_s, bond_s_scaled=bond_s * ratio**3)
    matrices = (2 * team.traffic["factor"] + team.traffic["advance"]) / bonds[0]  # the leader factored half
    show(matrices_gb=matrices * bonds[1] * ratio**2 / 1e9)
    show(bp_network_gb=team.traffic["read"] / sites[0] * sites[1] * ratio**4 / 1e9)
    show(one_device_gb=run_bytes(large, Gpu, 1) / 1e9)


def main() -> None:
    cases = {case.__name__: case for case in (memory, speed, own_cores, on_paper)}
    _, chosen = parse(__doc__, list(cases))
    with tempfile.TemporaryDirectory() as folder:
        for name in chosen:
            cases[name](Path(folder))


if __name__ == "__main__":
    main()
