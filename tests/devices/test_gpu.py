"""What a GPU needs of the code, shown with the real CuPy on the emulated GPU."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpisim import InputError, open_results, simulate
from mpisim.devices import Cpu, Gpu, open_device
from mpisim.engines.networks.dense.engine import DenseEngine
from mpisim.engines.networks.dense.qr import householder_factor
from mpisim.engines.networks.measure.bethe.propagation import bethe_estimate
from mpisim.engines.networks.parity import part
from mpisim.engines.networks.parity.engine import ParityEngine
from mpisim.ensemble import session
from mpisim.request.configure import make_config
from mpisim.run.methods import method_of
from tests.helpers import sweep


def test_asking_for_a_gpu_never_falls_back(emulated):
    emulated.set(gpus=0)
    assert open_device("auto").kind == "cpu"
    with pytest.raises(InputError, match="no usable GPU"):
        simulate("2x2", 2, device="gpu")


@pytest.mark.parametrize("as_if_large", [False, True])
@pytest.mark.parametrize("engine", ["parity", "dense"])
def test_every_estimator_gives_the_cpus_numbers_and_memory_goes_back(emulated, monkeypatch, engine, as_if_large):
    emulated.set(shuffle=1)
    if as_if_large:
        emulated.take_small_work()
    monkeypatch.setattr(
        "mpisim.engines.networks.measure.pinned.contraction._EXACT_FLOPS", 0
    )  # so that the boundary MPS runs
    model = {"grid": "3x3", "chi": 8, "steps": 4, "dt": 0.3, "state": "+x", "engine": engine, "qr_min_columns": 16}
    gpu, cpu = (simulate(**model, qr_min_aspect=4, device=kind) for kind in ("gpu", "cpu"))
    assert gpu["boundary_dim"][-1] > 0
    for name in ("c", "c_bethe", "c_boundary", "c_doubled", "long_loops", "expectation", "weight_corrected"):
        assert_allclose(gpu[name], cpu[name], atol=1e-4, equal_nan=False, err_msg=name)
    assert emulated.cupy.get_default_memory_pool().total_bytes() == 0


def test_a_rank_keeps_to_its_own_gpu(here, emulated, monkeypatch):
    emulated.set(gpus=2)
    monkeypatch.setattr(session, "open_device", lambda kind, local_rank: Gpu(1))
    assert sweep("--grid 2x3 --chi 4 --steps 2 --device gpu") == 0
    counts = emulated.counts()
    assert counts["choices of GPU 0"] == counts["peak bytes on GPU 0"] == 0 < counts["peak bytes on GPU 1"]
    assert open_results("results.h5")[0].info["peak_bytes"] > 0


def test_a_gpu_with_only_a_driver_is_found_at_the_start(here, emulated, monkeypatch, capsys):
    def fail(*arguments):
        raise RuntimeError("CuPy failed to load libnvrtc.so.13")

    monkeypatch.setattr(emulated.cupy, "ElementwiseKernel", fail)
    assert sweep("--grid 2x2 --chi 2 --steps 1 --device gpu") == 2
    assert "[ctk]" in capsys.readouterr().err
    assert not list(here.iterdir())
    assert sweep("--grid 2x2 --chi 2 --steps 1 --device auto") == 0
    assert "The CPU is used instead" in capsys.readouterr().err


def test_slices_of_one_gpu_have_a_memory_each(emulated, monkeypatch):
    """Only CUDA has such slices, and only there does CuPy give a UUID."""
    emulated.set(gpus=2, slices=1)
    monkeypatch.setattr(emulated.cupy.cuda.runtime, "getDeviceProperties", lambda number: {"uuid": bytes([number])})
    assert Gpu(0).pool == Gpu(2).pool != Gpu(1).pool


@pytest.mark.parametrize(
    ("text", "raised"),
    [
        ("CUBLAS_STATUS_ALLOC_FAILED", MemoryError),
        ("CUSOLVER_STATUS_ALLOC_FAILED", MemoryError),
        ("cudaErrorMemoryAllocation: out of memory", MemoryError),
        ("CUDA_ERROR_OUT_OF_MEMORY", MemoryError),
        ("cudaErrorIllegalAddress", RuntimeError),
    ],
)
def test_every_library_can_run_out_of_memory(emulated, text, raised):
    with pytest.raises(raised), Gpu(0).working(1):
        raise RuntimeError(text)


@pytest.mark.parametrize("is_shared", [True, False])
def test_a_rank_that_shares_its_gpu_caches_no_more_than_its_need(emulated, is_shared):
    gpu = Gpu(0)
    gpu.is_shared = is_shared
    with gpu.keeping_to(10**6), gpu.working(1):
        for size in range(10**5, 10**6, 10**5):  # as bonds grow, no freed block serves again
            emulated.cupy.empty(size, np.uint8)
    assert (gpu.peak_bytes() <= 1.1e6) == is_shared


def test_a_triangle_keeps_no_copy_of_its_input_alive(emulated, monkeypatch):
    cupy = emulated.cupy
    gpu, in_use, qr, pool = Gpu(0), [], cupy.linalg.qr, cupy.get_default_memory_pool()
    monkeypatch.setattr(cupy.linalg, "qr", lambda *a, **k: in_use.append(pool.used_bytes()) or qr(*a, **k))
    with gpu.working(1):
        householder_factor(gpu, cupy.ones((32000, 4), np.float32))
    assert max(in_use) < in_use[0] + 1000


def saturated(engine, device, **settings):
    config = make_config(grid="3x3", dt=0.4, steps=5, engine="dense" if engine is DenseEngine else "parity", **settings)
    ready = engine(method_of(config), device)
    for _ in range(4):
        ready.step()
    assert ready.observe()["max_bond"] >= config.chi - 1
    return ready


@pytest.mark.parametrize("qr", ["adaptive", "householder"])
def test_the_dense_layer_allocates_and_transfers_nothing_of_size_chi_to_the_4(emulated, qr):
    gpu, chi = Gpu(0), 24
    with gpu.working(1):
        engine = saturated(DenseEngine, gpu, chi=chi, qr=qr, qr_min_columns=8, qr_min_aspect=8)
        emulated.reset_counts()
        allocations, allocate = [], emulated.cupy.get_default_memory_pool().malloc
        with emulated.cupy.cuda.using_allocator(lambda size: allocations.append(size) or allocate(size)):
            engine.step()
            bethe_estimate(engine.bp_network())
    assert (engine.qr_counts["qr_cholesky"] > 0) == (qr == "adaptive")
    assert max(allocations) < 4 * chi**4 / 2
    largest_copy = max(emulated.counts()[f"largest copy to {end}"] for end in ("host", "device"))
    assert 0 < largest_copy <= 8 * 25 * chi**2  # the 24 messages in float64


def test_nor_does_it_on_the_cpu():
    cpu, chi = Cpu(), 32
    with cpu.working(1):
        engine = saturated(DenseEngine, cpu, chi=chi, qr_min_columns=8, qr_min_aspect=8)
        tracemalloc.start()
        engine.step()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < engine.state.front.nbytes / 4


def test_a_parity_layer_and_a_bp_sweep_each_read_the_device_once(emulated):
    gpu = Gpu(0)
    with gpu.working(1):
        engine = saturated(ParityEngine, gpu, chi=24)
        emulated.reset_counts()
        engine.step()
        assert emulated.counts()["copies to host"] == 1
        assert engine.bp_network().device is gpu.host
        network = saturated(DenseEngine, gpu, chi=24).bp_network()  # which is too large for the host
        emulated.reset_counts()
        sweeps = bethe_estimate(network).sweeps
    assert emulated.counts()["copies to host"] == sweeps + 1  # and one for the value


def test_an_11x11_layer_takes_few_launches_and_begins_before_the_last_bond_is_factored(emulated, monkeypatch):
    def launches():
        return emulated.counts()["launches"] + emulated.counts()["products"]

    gpu, launches_at_each_bond, update = Gpu(0), [], part.update_bond
    with gpu.working(1):
        engine = ParityEngine(method_of(make_config(grid="11x11", chi=8, dt=0.4, steps=12)), gpu)
        for _ in range(11):
            engine.step()
        assert all(len(site.blocks[0]) == 2 ** (len(site.bonds) - 1) for site in engine.sites.own.sites.values())
        monkeypatch.setattr(part, "update_bond", lambda gate: launches_at_each_bond.append(launches()) or update(gate))
        emulated.reset_counts()
        engine.step()
    assert launches() / 2 < launches_at_each_bond[-1] < launches() < 3000


def test_the_default_measurement_at_most_doubles_the_launches(emulated):
    def launches(**measurement):
        emulated.reset_counts()
        simulate("5x5", 8, steps=8, device="gpu", **measurement)
        return emulated.counts()["launches"]

    assert 0 < launches() <= 2 * launches(measure="bethe")


def test_a_gpu_whose_kernels_are_wrong_is_refused(emulated, monkeypatch):
    monkeypatch.setattr(emulated.cupy, "asnumpy", lambda array: 2 * array.get())
    with pytest.raises(InputError, match="gets a product wrong"):
        Gpu(0)


def test_an_automatic_cutoff_takes_less_of_a_gpu(emulated):
    peaks = {}
    for cutoff in (None, "auto"):
        gpu = Gpu(0)
        with gpu.working(1):
            engine = ParityEngine(method_of(make_config(grid="5x7", chi=16, steps=10, cutoff=cutoff)), gpu)
            for _ in range(10):
                engine.step()
        peaks[cutoff] = gpu.peak_bytes()
        del engine
        gpu.release()
    assert peaks["auto"] < 0.7 * peaks[None]
