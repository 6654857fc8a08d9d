"""One run over several ranks: its memory on each, its speed, and what a run that no machine here holds would cost."""

import pickle
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from common import parse, show, sweep, sweep_command

import mpisim
from mpisim.devices import Cpu, Gpu
from mpisim.engines.networks.bonds import site_shapes
from mpisim.engines.networks.parity.engine import ParityEngine
from mpisim.engines.networks.parity.part import Part
from mpisim.engines.team import Division, Job, Share
from mpisim.request.configure import make_config
from mpisim.run.memory import run_bytes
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


class HelperInTurn:
    """A second member that works before the leader, in this process. It notes how long the two could overlap."""

    count = 1

    def __init__(self, shares: list[Share]) -> None:
        self.owners = {site: member for member, share in enumerate(shares) for site in share.sites}
        self._shelf, self._results = Part(Cpu()), {}
        self._began = self._ended = self.overlap = 0.0

    def start(self, member: int, job: Job) -> None:
        sent = pickle.dumps(job)
        self._began = time.perf_counter()
        self._results[member] = pickle.dumps(pickle.loads(sent)(self._shelf))
        self._ended = time.perf_counter()

    def results(self) -> dict:
        if self._results:
            self.overlap += min(self._ended - self._began, time.perf_counter() - self._ended)
        results, self._results = self._results, {}
        return {member: pickle.loads(result) for member, result in results.items()}


def own_cores(folder: Path) -> None:
    """What two ranks would gain if their cores did not slow each other, and their messages took no time."""
    for measure in ("bethe", "best"):
        config = make_config(grid="7x7", chi=88, dt=0.2, steps=18, measure=measure)
        helper = HelperInTurn(Division(config, [Cpu], 1).shares([10**12] * 2))
        with (device := Cpu()).working(1):
            simulation, start = Simulation(config, device, helper), time.perf_counter()
            while not simulation.finished:
                simulation.advance()
        in_turn = time.perf_counter() - start
        show(measure=measure, in_turn_s=in_turn, overlap_s=helper.overlap, gain=in_turn / (in_turn - helper.overlap))


class CountingHelper:
    """Holds every site in this process, and counts what would cross the network and how long each kind of job takes."""

    count = 1

    def __init__(self, sites: list[int]) -> None:
        self.owners, self._shelf, self._results = dict.fromkeys(sites, 1), Part(Cpu()), {}
        self.traffic: dict[str, int] = {}
        self.seconds: dict[str, float] = {}

    def start(self, member: int, job: Job) -> None:
        start = time.perf_counter()
        self._results[member] = job(self._shelf)
        first = getattr(job, "args", [job])[0]
        name = getattr(first, "__name__", "factor")
        self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - start
        self.traffic[name] = self.traffic.get(name, 0) + len(pickle.dumps((job, self._results[member])))

    def results(self) -> dict:
        results, self._results = self._results, {}
        return results


def on_paper(folder: Path) -> None:
    """A saturated layer of 15x15 at χ=256 on 64 devices, scaled from one of 5x5 at χ=96 on one core."""
    small, large = make_config(grid="5x5", chi=96, dt=0.3, steps=9), make_config(grid="15x15", chi=256, steps=100)
    helper = CountingHelper(list(site_shapes(small)))
    with (device := Cpu()).working(1):
        engine = ParityEngine(small, device, helpers=helper)
        for _ in range(small.steps):
            helper.traffic, helper.seconds = {}, {}
            engine.step()
        engine.bp_network()
    ratio, shares = large.chi / small.chi, Division(large, [Gpu], 1).shares([80 * 10**9] * 64)
    sites = [sum(len(shape) == 4 for shape in site_shapes(config).values()) for config in (small, large)]
    bonds = [len(config.orbits.bonds) for config in (small, large)]
    needs = sorted(share.need / 1e9 for share in shares)
    show(large_sites=sites[1], leader_gb=shares[0].need / 1e9, largest_gb=needs[-1], all_gb=sum(needs))
    site_s, bond_s = helper.seconds["advance"] / sites[0], helper.seconds["factor"] / (bonds[0] / 2)
    show(site_s=site_s, site_s_scaled=site_s * ratio**5, bond_s=bond_s, bond_s_scaled=bond_s * ratio**3)
    matrices = (2 * helper.traffic["factor"] + helper.traffic["advance"]) / bonds[0]  # the leader factored half
    show(matrices_gb=matrices * bonds[1] * ratio**2 / 1e9)
    show(bp_network_gb=helper.traffic["read"] / sites[0] * sites[1] * ratio**4 / 1e9)
    show(one_device_gb=run_bytes(large, Gpu, 1) / 1e9)


def main() -> None:
    cases = {case.__name__: case for case in (memory, speed, own_cores, on_paper)}
    _, chosen = parse(__doc__, list(cases))
    with tempfile.TemporaryDirectory() as folder:
        for name in chosen:
            cases[name](Path(folder))


if __name__ == "__main__":
    main()
