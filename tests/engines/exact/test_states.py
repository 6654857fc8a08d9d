"""Where the exact engine evolves a state alone."""

import pytest

from mpisim import simulate
from mpisim.devices import Cpu
from mpisim.engines.exact.operator import OperatorEngine
from mpisim.engines.team import Team
from mpisim.refine.goal import Goal
from mpisim.request.configure import make_config
from mpisim.results.archive import open_archive, write_archive
from mpisim.run.methods import method_of

QUENCH = {"state": "neel-y", "longitudinal_field": 0.3, "steps": 4, "dtype": "float64"}


def test_a_checkpoint_that_holds_a_density_operator_continues_as_a_vector(tmp_path):
    method = method_of(make_config(grid="1x5", **QUENCH, engine="exact", picture="schrodinger"))
    old, new = OperatorEngine(method, Cpu()), method.start(Team(Cpu()))
    old.step()
    write_archive(tmp_path / "old.zip", {}, old.save(), Cpu())
    with open_archive(tmp_path / "old.zip") as archive:
        new.load(archive)
    old.step()
    new.step()
    assert not isinstance(new, OperatorEngine)
    assert new.observe().keys() == old.observe().keys()
    for name, value in old.observe().items():
        assert new.observe()[name] == pytest.approx(value, abs=1e-13)


def test_a_target_on_a_state_evolves_no_random_states():
    (first,) = Goal(make_config(grid="2x7", **QUENCH, target_error=1e-6)).awaited
    assert (first.engine, first.estimated) == ("exact", ["expectation"])
    answer = simulate("2x7", **QUENCH, target_error=1e-6)
    both = simulate("2x7", **QUENCH, engine="exact", samples=1)
    assert answer["expectation"] == pytest.approx(both["expectation"], abs=1e-12)
