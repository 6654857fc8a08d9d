"""An observable's constant stays apart from the strings that evolve."""

from dataclasses import replace

from mpisim.model.paulis import X, Z
from mpisim.request.configure import make_config


def problem_of(observable):
    return replace(make_config(grid="1x3", engine="exact"), observable=observable).problem


def test_a_constant_is_no_term():
    problem = problem_of("0.5 Z0 Z1 - 2 X2 - 1.5 I0")
    assert problem.terms == {((0, Z), (1, Z)): 0.5, ((2, X),): -2}
    assert problem.offset == -1.5
    assert problem.largest("expectation") == 2.5


def test_without_a_constant_the_offset_is_zero():
    assert problem_of("Z0").offset == problem_of("mean Z").offset == 0.0
