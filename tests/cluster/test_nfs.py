"""Sweeps whose output lies on a real NFS mount."""

from numpy.testing import assert_allclose

from mpisim import open_results, simulate
from mpisim.common.quantities import Outcome
from tests.cluster.nfs import run_on_nfs


def test_a_new_file_retries_and_spread_checkpoints(tmp_path):
    """The damping makes layers ask for retries, whose networks pass to the other rank through the file system."""
    model = "--grid 3x3 --chi 8 --damping 0.2 --measure bethe --keep-state --device cpu"
    stages = [f"sweep {model} {more}" for more in ("--steps 6", "--steps 7 --spread 2", "--steps 8 --spread 2")]
    log = run_on_nfs(tmp_path, "\n".join(stages))
    assert log.count("the output is on NFS") == log.count("1 of 1 run(s) done") == 3, log
    assert (log.count("resumed at layer"), "failed" in log, "damaged" in log) == (2, False, False), log
    (run,) = open_results(tmp_path / "out/results.h5")
    assert (run["retry_rank"] == 1).any()
    assert Outcome.PENDING not in run["trap_outcome"]
    expected = simulate("3x3", 8, damping=0.2, measure="bethe", steps=8)
    assert_allclose(run["c_bethe"], expected["c_bethe"], atol=1e-4)
