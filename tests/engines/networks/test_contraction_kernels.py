"""The estimators' kernels, plain and compiled, against einsum; and the factorisations of stacks."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mpisim.devices import Cpu
from mpisim.devices.linalg import gram_root, padded, svd, svd_from_gram
from mpisim.engines.networks.kernels.contractions import network_kernels
from mpisim.engines.networks.kernels.contractions.plain import Passed
from mpisim.engines.networks.kernels.contractions.two_layers import LayeredSite, Opening, Send
from mpisim.engines.networks.kernels.tensors import Charged

BOTH = pytest.mark.parametrize("compiled", [False, True])
LENGTHS = st.sampled_from([1, 2, 3, 5, 9, 17])
SEEDS = st.integers(0, 10**6)


def charges(sectors):
    return reduce(np.bitwise_xor.outer, sectors, np.array(0))


def shuffled_in_memory(random, tensor):
    order = random.permutation(tensor.ndim)
    return tensor.astype(np.float32).transpose(order).copy().transpose(np.argsort(order))


def assert_close(found, expected):
    assert_allclose(found, expected, atol=2e-5 * np.abs(expected).max() + 1e-20)


def random_row(data, lengths=LENGTHS):
    """The upper boundary, the sites and a lower boundary, whose outer bonds have one state."""
    random, width = np.random.default_rng(data.draw(SEEDS)), data.draw(st.integers(1, 3))
    ups, downs = ([data.draw(lengths) for _ in range(width)] for _ in range(2))
    above, middle, below = ([1, *(data.draw(LENGTHS) for _ in range(width - 1)), 1] for _ in range(3))
    sites = []
    for legs in zip(ups, middle, middle[1:], downs):
        sectors = [random.integers(4, size=length) for length in legs]
        allowed = charges(sectors) == random.choice(charges(sectors).ravel())
        sites.append(Charged(shuffled_in_memory(random, random.standard_normal(legs) * allowed), sectors))
    uppers, lowers = (
        [shuffled_in_memory(random, random.standard_normal(shape)) for shape in zip(bonds, legs, bonds[1:])]
        for bonds, legs in ((above, ups), (below, downs))
    )
    return random, uppers, sites, lowers


def whole(mps):
    return reduce(lambda left, right: np.tensordot(left, right, 1), mps).ravel()


@BOTH
@given(st.data())
def test_a_row_between_two_boundaries(compiled, data):
    _, uppers, sites, lowers = random_row(data)
    expected = np.ones((1, 1, 1), np.float32)
    found = network_kernels(Cpu(), compiled).pass_row(Passed(expected, 0.5), uppers, sites, lowers)
    assert len(found) == len(sites) + 1
    size = expected  # of the terms, since a sum to one number can cancel
    for passed, upper, (site, _), lower in zip(found[1:], uppers, sites, lowers):
        expected = np.einsum("lax,aub,ulrd,xdy->rby", expected, upper, site.astype(float), lower, optimize=True)
        size = np.einsum("lax,aub,ulrd,xdy->rby", size, upper**2, site**2, lower**2, optimize=True)
        assert_allclose(np.exp(passed.log - 0.5) * passed.tensor, expected, atol=2e-5 * size.max() ** 0.5 + 1e-20)


@BOTH
@given(st.data())
def test_a_fitted_row_is_orthonormal_and_the_projection_of_the_exact_one(compiled, data):
    random, uppers, sites, lowers = random_row(data, st.sampled_from([1, 2, 3, 5, 9]))
    joined = [np.einsum("aub,ulrd->ladrb", upper, site.astype(float)) for upper, (site, _) in zip(uppers, sites)]
    exact = whole([one.reshape(-1, one.shape[2], one.shape[3] * one.shape[4]) for one in joined])
    metrics = [random.uniform(0.3, 1, (lower.shape[1], 1)).astype(np.float32) for lower in lowers]
    shapes = [(*one.shape[:2], len(lower)) for one, lower in zip(joined[1:], lowers[1:])]
    starts = [shuffled_in_memory(random, random.standard_normal(shape)) for shape in shapes]
    mps, log = network_kernels(Cpu(), compiled).fit_row(uppers, sites, metrics, starts)

    for tensor, metric in zip(mps[1:], metrics[1:]):
        q = (tensor * metric).reshape(len(tensor), -1)
        assert_close(q @ q.T, np.eye(len(q)))
    metric = whole([one[None] for one in metrics])
    fitted, wanted = np.exp(log) * whole(mps) * metric, exact * metric
    assert abs(fitted @ (wanted - fitted)) <= 1e-4 * (wanted @ wanted) + 1e-30
    downs = [lower.shape[1] for lower in lowers]
    if all(len(lowers[j]) >= min(np.prod(downs[:j]), np.prod(downs[j:])) for j in range(1, len(downs))):
        assert_allclose(fitted, wanted, atol=1e-3 * np.abs(wanted).max() + 1e-20)


@given(st.lists(LENGTHS, min_size=6, max_size=6), st.booleans(), SEEDS)
def test_a_sweep_sends_each_message_from_those_before_it(lengths, is_damped, seed):
    """On a ring of three sites, where bond j lies before site j. Message 2j runs forward on it, and 2j + 1 back."""
    random, shapes = np.random.default_rng(seed), list(zip(lengths[:3], lengths[3:]))
    sites = []
    for j in range(3):
        legs = list(zip(shapes[j], shapes[(j + 1) % 3]))
        tensors = [shuffled_in_memory(random, random.random((4, *own))) for own in legs]
        layers = [Charged(t, [np.zeros(n, int) for n in own]) for t, own in zip(tensors, legs)]
        sites.append(LayeredSite(*layers, [2 * j, (2 * j + 3) % 6]))
    signs = random.choice([-1, 1], 6)
    start = [(signs[number] * random.random(shapes[number // 2])).astype(np.float32) for number in range(6)]
    sweep = tuple((Send(j, 1, (2 * j + 2) % 6), Send(j, 0, 2 * j + 1)) for j in range(3))

    expected, change = [message.astype(float) for message in start], 0
    for site, leg, number in (send for group in sweep for send in group):
        ket, bra, arriving = sites[site]
        rule = "pab,pcd,ac->bd" if leg else "pab,pcd,bd->ac"
        new = np.abs(np.einsum(rule, ket.tensor, bra.tensor, expected[arriving[1 - leg]], optimize=True))
        new *= signs[number] / np.linalg.norm(new)
        change = max(change, np.abs(new - expected[number]).max())
        new += is_damped * expected[number]
        expected[number] = new / np.linalg.norm(new)
    for compiled in (False, True):
        layers = network_kernels(Cpu(), compiled).two_layers(sites, start)
        assert layers.sweep(sweep, is_damped) == pytest.approx(change, abs=1e-5)
        for found, wanted in zip(layers.messages, expected):
            assert_close(found, wanted)


@BOTH
@given(st.lists(st.tuples(LENGTHS, LENGTHS), max_size=4), st.sampled_from(["whole", "split", "folded"]), st.data())
def test_two_layers_joined_on_any_legs(compiled, lengths, form, data):
    random, degree = np.random.default_rng(data.draw(SEEDS)), len(lengths)
    legs = tuple(data.draw(st.permutations(range(degree)))[: data.draw(st.integers(0, 2))])
    ket_sectors, bra_sectors = ([random.integers(4, size=pair[side]) for pair in lengths] for side in (0, 1))
    of_paulis = np.array([0, 2, 2, 1])  # I, X, Y and Z
    ket, bra = (charges([of_paulis, *own]) == 0 for own in (ket_sectors, bra_sectors))
    ket, bra = (allowed * random.standard_normal(allowed.shape) for allowed in (ket, bra))
    neutral = [charges(both) == 0 for both in zip(ket_sectors, bra_sectors)]
    messages = [(allowed * random.standard_normal(allowed.shape)).astype(np.float32) for allowed in neutral]

    operands = [ket, [8, *range(degree)], bra, [8, *range(4, 4 + degree)]]
    operands += [part for leg in range(degree) if leg not in legs for part in (messages[leg], [leg, 4 + leg])]
    by_pauli = np.einsum(*operands, [8, *(leg + layer for leg in legs for layer in (0, 4))], optimize=True)
    expected = [by_pauli[0], by_pauli[1:].sum(axis=0)] if form == "split" else [by_pauli.sum(axis=0)]

    if form == "folded":
        ket, bra = (layer[[0, 3]] + layer[[1, 2]] for layer in (ket, bra))
    layers = [Charged(shuffled_in_memory(random, t), own) for t, own in ((ket, ket_sectors), (bra, bra_sectors))]
    lone = Charged(np.ones(len(ket), np.float32), [])  # so that the batch has sites of two degrees
    sites = [LayeredSite(lone, lone, []), LayeredSite(*layers, range(degree))]
    both = network_kernels(Cpu(), compiled).two_layers(sites, messages)
    found, of_lone = both.joined([Opening(1, legs), Opening(0, ())], split=form == "split")
    assert of_lone.sum() == len(ket)
    assert found.shape == (len(expected), *(np.prod(lengths[leg]) for leg in legs))
    assert_allclose(found.ravel(), np.ravel(expected), atol=1e-4 * (1 + np.abs(by_pauli).max()))


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 12)), min_size=1, max_size=4), SEEDS)
def test_a_padded_stack_is_factored_like_its_members(shapes, seed):
    random = np.random.default_rng(seed)
    grams = padded([matrix @ matrix.T for matrix in map(random.standard_normal, shapes)], 9)
    roots = gram_root(grams, 1e-13)
    assert_allclose(roots.mT @ roots, grams, atol=1e-10)
    assert roots.any(axis=2).sum(axis=1).tolist() == [min(shape) for shape in shapes]
    for factorisation in (svd, svd_from_gram):
        u, s, v = factorisation(roots)
        assert_allclose(u * s[:, None] @ v.mT, roots, atol=1e-6)
