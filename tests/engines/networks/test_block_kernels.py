"""The compiled and the GPU kernels against NumPy's own contractions, and the automatic cutoff."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mpisim import InputError, simulate
from mpisim.devices import Cpu, Gpu
from mpisim.engines.networks.kernels.blocks.compiled import CompiledKernels
from mpisim.engines.networks.kernels.blocks.gpu import GpuKernels
from tests.helpers import PHYSICS

LENGTHS = st.sampled_from([1, 2, 3, 7, 8, 9, 16, 17, 33, 50, 67])
LEGS = st.lists(st.tuples(LENGTHS, LENGTHS), min_size=3, max_size=5).filter(lambda legs: np.prod(np.max(legs, 1)) < 4e5)
SETTINGS = settings(suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.filter_too_much])


@pytest.fixture(params=["compiled", "gpu"])
def kernels(request):
    if request.param == "compiled":
        return CompiledKernels(Cpu())
    request.getfixturevalue("emulated").set(shuffle=1)
    return GpuKernels(Gpu(0))


@SETTINGS
@given(LEGS)
def test_products_and_gram_matrices_of_any_shape(kernels, legs):
    device, random = kernels.device, np.random.default_rng(0)
    block, other = random.standard_normal((2, *(old for old, _ in legs)), np.float32)
    maps = [random.standard_normal(shape, np.float32) for shape in legs]
    expected = block.astype(float)
    for matrix in maps:
        expected = np.tensordot(expected, matrix, (0, 0))
    own, own_other, *own_maps = map(device.to_device, (block, other, *maps))
    guarded = device.xp.zeros(expected.size + 64, np.float32)
    rows = kernels.multiply_later_legs(own, own_maps[1:], device.xp.empty(len(block) * expected[0].size, np.float32))
    kernels.multiply_first_leg(rows, own_maps[0], guarded[: expected.size].reshape(expected.shape))
    assert_allclose(device.to_host(guarded), [*expected.ravel(), *[0] * 64], atol=1e-5 * np.abs(expected).max())
    for leg in range(block.ndim):
        a, b = (array.swapaxes(0, leg).reshape(block.shape[leg], -1).astype(float) for array in (block, other))
        tolerance = 1e-5 * a.shape[1]
        assert_allclose(device.to_host(kernels.gram([own, own_other], leg)), a @ a.T + b @ b.T, atol=tolerance)
        assert_allclose(device.to_host(kernels.gram([own], leg, [own_other])), a @ b.T, atol=tolerance)


@pytest.mark.parametrize(
    "model",
    [
        {"grid": "3x4", "chi": 11, "depolarizing": 0.02, "state": "+x"},
        {"grid": "3x3", "chi": 9, "observable": "Y4 X1", "reweight": 0.5},
        {"lattice": "triangular:2x3", "chi": 7, "observable": "X1"},
    ],
)
def test_whole_runs_have_the_same_numbers_with_the_compiled_kernels(monkeypatch, model):
    monkeypatch.setattr("mpisim.engines.networks.parity.engine._WORTH_SECTORS", 0)
    if "grid" in model:
        monkeypatch.setattr("mpisim.engines.networks.measure.pinned.contraction._EXACT_FLOPS", 0)
    plain = simulate(**model, steps=4, dt=0.3, dtype="float64", device="cpu")
    monkeypatch.setattr("mpisim.engines.networks.parity.memory._WORTH_COMPILING", 0)
    monkeypatch.setattr("mpisim.engines.networks.parity.site.SMALLEST_COMPILED", 0)
    compiled = simulate(**model, steps=4, dt=0.3, dtype="float64", device="cpu")
    for name in set(PHYSICS) - {"bp_sweeps"}:
        assert_allclose(compiled[name], plain[name], atol=1e-7, err_msg=name)


@pytest.mark.parametrize("engine", ["parity", "dense"])
def test_an_automatic_cutoff_is_exact_until_chi_truncates_and_then_loses_little_more(engine):
    model = {
        "grid": "2x6",
        "site": (0, 0),
        "chi": 14,
        "steps": 16,
        "engine": engine,
        "measure": "bethe",
        "device": "cpu",
    }
    plain, auto = (simulate(**model, cutoff=cutoff) for cutoff in (None, "auto"))
    untruncated = plain["gate_err"] < 1e-10
    assert untruncated.sum() > 3
    np.testing.assert_array_equal(auto["weight"][untruncated], plain["weight"][untruncated])
    assert 1.0001 < (1 - auto["fidelity"][-1]) / (1 - plain["fidelity"][-1]) < 1.5
    assert_allclose(auto["weight"], plain["weight"], atol=2e-3)


def test_a_misspelt_cutoff_is_named():
    with pytest.raises(InputError, match="did you mean auto"):
        simulate("2x2", 2, cutoff="atuo")
