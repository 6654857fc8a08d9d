"""What tables say of a run's model."""

import numpy as np
import pandas as pd
import pytest

from mpisim import analysis, open_results, simulate
from mpisim.cli import main as mpisim
from tests.helpers import sweep

QASM = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[1];\nrx({}) q[0];\n'


@pytest.mark.parametrize(
    ("flag", "name", "versions"),
    [("circuit", "c.qasm", [QASM.format(0.2), QASM.format(0.9)]), ("lattice", "g.txt", ["0 1\n1 2", "0 1\n1 2\n2 0"])],
)
def test_an_edited_file_gets_another_label(here, flag, name, versions):
    for text in versions:
        (here / name).write_text(text)
        assert sweep(f"--{flag} {name} --engine exact --steps 1 --observable Z0") == 0
    results = open_results("results.h5")
    old, new = (row["settings"] for row in analysis.summary(results))
    checksums = results.to_pandas()["checksum"].unique()
    assert (old, new) == tuple(f"{name}{checksum} exact" for checksum in checksums)
    assert analysis.summary(results[:1])[0]["settings"] == f"{name} exact"


def test_settings_that_the_model_does_not_use_are_blank(here):
    for model in ("--hamiltonian 'XX + YY' --disorder 1", "--field 2 --coupling 0.5", "--site-fields 1 2"):
        assert sweep(f"--grid 1x2 --engine exact --steps 0 {model}") == 0
    results = open_results("results.h5")
    assert mpisim(["export", "results.h5"]) == 0
    for table in (results.to_pandas(), results.to_xarray(), pd.read_csv("results.csv")):
        np.testing.assert_array_equal(table["field"], [np.nan, 2, np.nan])
        np.testing.assert_array_equal(table["coupling"], [np.nan, 0.5, -1])
    assert "=-1" not in analysis.summary(results)[0]["settings"]


def test_the_drawn_fields_rebuild_the_run(here):
    assert sweep("--grid 1x3 --hamiltonian 'XX + 0.5 Z' --disorder 1 --seed 5 --engine exact --steps 4") == 0
    (run,) = open_results("results.h5")
    drawn = analysis.drawn_disorder(run)
    assert list(drawn) == ["Z0", "Z1", "Z2"]
    fields = [-0.5 - field for field in drawn.values()]
    rebuilt = simulate("1x3", engine="exact", steps=4, coupling=-1, site_fields=fields, device="cpu")
    assert rebuilt["c"] == pytest.approx(run["c"], abs=1e-6)

    assert mpisim(["export", "results.h5", "--table", "terms"]) == 0
    terms = pd.read_csv("results-terms.csv").set_index("term")
    assert terms["drawn"].to_dict() == pytest.approx(drawn | {"X0 X1": 0, "X1 X2": 0})
    assert terms["weight"]["Z1"] == pytest.approx(0.5 + drawn["Z1"])
