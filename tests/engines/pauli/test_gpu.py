"""The pauli engine on the emulated GPU."""

import pytest

from mpisim import open_results, simulate
from mpisim.engines.pauli import capacity, operator
from mpisim.engines.pauli.gpu.translation import translated
from tests.engines.pauli.cases import CASES
from tests.engines.pauli.sanitizer import recorded_launches, replay
from tests.helpers import assert_same_numbers, stop_at_layer, sweep

QUICK = ("twins", "turns")


@pytest.mark.parametrize("case", [pytest.param(case, marks=[pytest.mark.slow] * (case not in QUICK)) for case in CASES])
def test_the_gpu_has_the_hosts_bits_in_any_order_of_threads(case, emulated, monkeypatch):
    on_host = simulate(**CASES[case], device="cpu")
    for seed in (1, 2):
        emulated.set(shuffle=seed)
        on_gpu = simulate(**CASES[case], device="gpu")
        assert on_gpu.info["device"].startswith("gpu")
        assert_same_numbers([on_host], [on_gpu])
        monkeypatch.setitem(capacity.SHARD_STRINGS, "gpu", 4000)
        monkeypatch.setattr(operator, "_FEW_STRINGS", 1000)


def test_only_sums_come_back_from_the_gpu(emulated):
    emulated.reset_counts()
    run = simulate("5x5", threshold=2e-4, steps=20, device="gpu")
    counts = emulated.counts()
    assert counts["bytes to host"] + counts["bytes to device"] < 0.5 * run["terms"].sum()


@pytest.mark.parametrize("devices", [("cpu", "gpu"), ("gpu", "cpu")])
def test_a_checkpoint_moves_between_the_host_and_a_gpu(devices, here, emulated, monkeypatch, capsys):
    model = "--grid 4x4 --threshold 1e-3 --steps 8"
    with monkeypatch.context() as patch:
        stop_at_layer(patch, 4)
        assert sweep(f"{model} --device {devices[0]}") == 75
    assert sweep(f"{model} --device {devices[1]}") == 0
    assert "resumed at layer 4" in capsys.readouterr().err
    assert_same_numbers(open_results("results.h5"), [simulate("4x4", threshold=1e-3, steps=8, device="cpu")])


@pytest.mark.slow
def test_no_kernel_has_a_race_under_the_thread_sanitizer(emulated, tmp_path, monkeypatch):
    with recorded_launches(emulated.cupy, monkeypatch) as launches:
        for case in ("twins", "cap", "turns"):
            simulate(**CASES[case] | {"state": "+z", "depolarizing": 0.01}, device="gpu")
    assert {"growth_propose", "nodes_enter", "rotation_rotate_pairs", "rewriting_turn"} <= launches.keys()
    assert replay(launches, tmp_path) == ""
    assert "data race" in replay({"nodes_enter": launches["nodes_enter"]}, tmp_path, "-DPLAIN_ATOMICS")


def test_what_cannot_be_translated_is_named():
    def loop(first: int, stop: int) -> None:
        assert first < stop

    with pytest.raises(NotImplementedError, match=r"loop has .* assert first < stop"):
        translated(loop)
