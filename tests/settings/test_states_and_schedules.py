"""Product states as files and arrays, schedules, and the limit on a setting's values."""

import numpy as np
import pandas as pd
import pytest

from mpisim.common.errors import InputError
from mpisim.settings import states
from mpisim.settings.resolve import RUN_SETTINGS
from mpisim.settings.schedules import factor_at, schedule

SPINS = np.array([[0.6, 0, 0.8], [0, -1, 0]])
SPELLED = "bloch:0.6/0.0/0.8:0.0/-1.0/0.0"
FRAME = pd.DataFrame(SPINS, columns=["x", "y", "z"])


def from_file(folder, text):
    (folder / "spins.csv").write_text(text, encoding="utf-8-sig")
    return states.state(folder / "spins.csv")


@pytest.mark.parametrize(
    "text",
    [
        "0.6 0 0.8\n-y",
        "x,y,z\n0.6,0,0.8\n-y",
        "z,y,x\n0.8,0,0.6\n0,-1,0",
        "site,x,y,z\n1,0,-1,0\n0,0.6,0,0.8",
        "Initial state;;;\n\n⟨X⟩;⟨Y⟩;⟨Z⟩;Qubit\n0,6;0;0,8;1\n;;;\n0;−1;0;2",
        "S_x\tS_y\tS_z\tnote\n0.6\t0\t0.8\tleft end\n0\t-1\t0\t",
        "# z y x\n0.8 0 0.6\n0 -1 0",
        "# two sites\n# columns: Sz, Sy, Sx\n0.8 0 0.6\n0 -1 0",
        "mz_avg my_avg mx_avg\n0.8 0 0.6\n0 -1 0",
        "qubit_id,x,y,z\n1,0,-1,0\n0,0.6,0,0.8",
        "row,col,x,y,z\n0,0,0.6,0,0.8\n0,1,0,-1,0",
        "# two sites\n0.6 0 0.8\n0 -1 0",
        FRAME.to_csv(),
        FRAME.to_csv(header=False),
        FRAME[["y", "z", "x"]].to_string(),
        pd.DataFrame(SPINS).to_csv(),
        pd.DataFrame(SPINS).to_csv(index=False),
        str(SPINS),
        str(SPINS.tolist()),
    ],
)
def test_one_state_however_it_is_saved(tmp_path, text):
    assert from_file(tmp_path, text) == SPELLED


def test_arrays_frames_and_words(tmp_path):
    np.save(tmp_path / "spins.npy", SPINS)
    assert states.state(tmp_path / "spins.npy") == states.state(FRAME) == SPELLED
    assert from_file(tmp_path, "01+\n") == "01+"
    assert from_file(tmp_path, "site,state\n1,-z\n0,+x") == from_file(tmp_path, "+\n1") == states.state([["+"], ["1"]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,x,y,z\n0,0,0,1\n2,0,0,1", "each number from 0 to 1 once"),
        (",x,y,z\n1,0,0,1\n0,1,0,0", "out of order"),
        ("row,col,x,y,z\n0,1,0,0,1\n0,0,1,0,0", "not in the order of row"),
        ("col,row,x,y,z\n0,1,0,0,1\n1,0,1,0,0", "not in the order of row"),
        ("Sz\n1\n1", "must name the columns"),
        ("theta phi r\n0 0 1", "must name the columns"),
        ("radius,theta,phi\n1,0,0", "must name the columns"),
        ("x,y,z\n0,0,1\n1,,", "line 3"),
        ("0,0,1\n1,,", "line 2"),
        ("0,0,1\n#N/A,0,1", "line 2"),
        ("up\ndown\n+z", "site 0"),
        ("0 0 1\n" * 10_001, "limit of 10,000"),
    ],
    ids=lambda value: value[:20],
)
def test_doubtful_states_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        from_file(tmp_path, text)


@pytest.mark.parametrize("kind", [list, np.array, lambda tables: np.array(tables).tolist()])
def test_several_tables_are_a_sweep(kind):
    swept = RUN_SETTINGS["state"].read("state", kind([SPINS, SPINS[::-1]]))
    assert swept == [SPELLED, "bloch:0.0/-1.0/0.0:0.6/0.0/0.8"]
    assert RUN_SETTINGS["state"].read("state", kind(SPINS)) == [SPELLED]


def test_a_huge_range_is_refused_without_being_listed():
    with pytest.raises(InputError, match="limit of 100,000"):
        RUN_SETTINGS["chi"].read("chi", range(1, 10**30))


@pytest.mark.parametrize(
    ("text", "factors"),
    [
        ("t<0.5", [1, 0, 0]),
        ("2*(0.5 ≤ t < 1) - (t >= 1)", [0, 2, -1]),
        ("sqrt(1 - t) if t < 1 else -t", [1, 0.5**0.5, -2]),
        ("t < 0.2 or t > 1 and not t > 3", [1, 0, 1]),
    ],
)
def test_a_schedule_may_compare_and_choose(text, factors):
    assert [factor_at(schedule(text), time) for time in (0, 0.5, 2)] == pytest.approx(factors)


@pytest.mark.parametrize("text", ["1" + "-" * 490 + "t", "(" * 240 + "t" + ")" * 240, "-" * 490 + "x", "t == 1"])
def test_other_schedules_are_refused(text):
    with pytest.raises(InputError):
        schedule(text)


def test_the_longest_sum_is_a_schedule():
    assert factor_at(schedule("+".join("t" * 250)), 2) == 500
