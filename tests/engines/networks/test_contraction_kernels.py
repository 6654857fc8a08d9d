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
from mpisim.engines.networks.kernels.contractions.plain import Charged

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


def column(random, lengths):
    *legs, a, b, x, y = lengths
    sectors = [random.integers(4, size=length) for length in legs]
    site = random.standard_normal(legs) * (charges(sectors) == random.integers(4))
    shapes = [(legs[1], a, x), (a, legs[0], b), (x, legs[3], y), (legs[2], b, y)]
    left, upper, lower, right = (shuffled_in_memory(random, random.standard_normal(shape)) for shape in shapes)
    joined = np.einsum("lax,aub,ulrd->xdrb", left, upper, site, optimize=True)
    return (left, upper, Charged(shuffled_in_memory(random, site), sectors)), lower, right, joined


@BOTH
@given(st.lists(LENGTHS, min_size=8, max_size=8), SEEDS)
def test_a_column_between_two_boundaries(compiled, lengths, seed):
    arguments, lower, _, joined = column(np.random.default_rng(seed), lengths)
    passed = network_kernels(Cpu(), compiled).pass_column(*arguments, lower)
    assert_close(np.exp(passed.log) * passed.tensor, np.einsum("xdrb,xdy->rby", joined, lower))


@BOTH
@given(st.lists(LENGTHS, min_size=8, max_size=8), SEEDS)
def test_a_fitted_column_is_orthonormal_and_spans_the_best_one(compiled, lengths, seed):
    random = np.random.default_rng(seed)
    arguments, _, right, joined = column(random, lengths)
    metric = random.uniform(0.3, 1, (lengths[3], 1)).astype(np.float32)
    lower, passed = network_kernels(Cpu(), compiled).fit_column(*arguments, right, metric)
    q = (lower * metric).reshape(-1, lower.shape[2])
    best = (np.einsum("xdrb,rby->xdy", joined, right) * metric).reshape(len(q), -1)
    assert q.shape[1] == min(best.shape)
    assert_close(q.T @ q, np.eye(q.shape[1]))
    assert_close(q @ q.T @ best, best)
    assert_close(np.exp(passed.log) * passed.tensor, np.einsum("xdrb,xdy->rby", joined, lower * metric**2))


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
    found = network_kernels(Cpu(), compiled).joiner(*layers)(messages, legs, split=form == "split")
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
