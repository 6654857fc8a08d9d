"""What people type and save, and how bad input is refused."""

import json
import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpisim import InputError, simulate
from mpisim.cli import main as mpisim
from mpisim.cli.arguments import parse_sweep
from mpisim.model import catalogue
from mpisim.model.lattice import Lattice
from mpisim.request.configure import make_config
from mpisim.settings import values
from mpisim.settings.config import Config
from mpisim.settings.sweep_spec import ALL_SETTINGS
from tests import known
from tests.helpers import sweep

TOML = (
    '# δt and χ\ngrid = "3x3"\nchi = [4, 8]\ndry-run = true\n[[run]]\nsite = [0, 1]\n[[run]]\nchi = 2\nfield = -0.5\n'
)


def parse(text):
    return parse_sweep(shlex.split(text), "")


@pytest.mark.parametrize(
    ("typed", "name", "expected"),
    [
        ("--grid 11X11 11×11 '3 x 4'", "grid", ["11x11", "3x4"]),
        ("--grid 2x2,3x3", "grid", ["2x2", "3x3"]),
        ("--chi 20,40 --chi 60, 20", "chi", [20, 40, 60]),
        ("--field -1e-3 −2 -pi/4", "field", [-1e-3, -2, pytest.approx(-0.785398163)]),
        ("--dt=0.1,0.2 --dt .1", "dt", [0.1, 0.2]),
        ("--state -x +Z", "state", ["-x", "+z"]),
        ("--site '(0, 1)' centre 1,1", "site", [(0, 1), (1, 1)]),
        ("--observable 'z5 x0' X0Z5", "observable", ["X0 Z5"]),
        ("--longitudinal_field 0 0.1", "engine", ["parity", "dense"]),
        ("--engine auto parity --qr adaptive householder", "engine", ["parity"]),
        ("--engine exact --chi 4 8", "chi", [0]),
        ("--steps 3 9", "steps", [9]),
        ("--total-time 1 --steps 4,8", "dt", [0.25, 0.125]),
        (
            "--lattice square Heavy_Hex honeycomb-2x2 eagle",
            "lattice_label",
            ["3x3", "heavy-hex:3x3", "honeycomb:2x2", "eagle"],
        ),
    ],
)
def test_what_people_type(typed, name, expected):
    defaults = [f"{flag} {value}" for flag, value in (("--grid", "3x3"), ("--chi", 4)) if flag not in typed]
    assert [getattr(config, name) for config in parse(" ".join([*defaults, typed]))[0]] == expected


@pytest.mark.parametrize(
    ("typed", "name", "expected"),
    [
        ("--memory-limit 32GiB 32g '1.5 GB',500mb", "memory_limit", (32 * 2**30, 32 * 10**9, 15 * 10**8, 5 * 10**8)),
        ("--time-limit 1h30m", "time_limit", 5400),
        ("--time-limit 1-00:01:02", "time_limit", 86462),
        ("--output 'my, results.h5'", "output", "my, results.h5"),
    ],
)
def test_options(typed, name, expected):
    assert getattr(parse(typed)[1], name) == expected


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("--grid 3x3 --chii 4", "did you mean --chi?"),
        ("--grid 3x3", "chi is missing"),
        ("--chi 4", "grid is missing"),
        ("--observable Z20", "grid is missing"),  # and not "off 3x3", a grid that the user never gave
        ("--grid 3x3 --chi 0", "chi: must be a whole number from 1"),
        ("--grid 3x3 --chi -4", "chi: must be a whole number from 1"),
        ("--grid 3x3 --chi 1,000", "ambiguous"),
        ("--grid 3x3 --chi ,", "chi: the list is empty"),
        ("--grid 3x0 --chi 4", "rows x columns"),
        ("--dt nan", "dt: 'nan' is not a finite number"),
        ("--field -inf", "not a finite number"),
        ("--dt 0,1", "decimal comma"),
        ("--memory-limit 1,5GB", "decimal comma"),
        ("--memory-limit 32", "has no unit"),
        ("--memory-limit 1GB 2GB", "one for each of 1 ranks"),
        ("--time-limit 1:30", "ambiguous"),
        ("--grid 3x3 --chi 4 --site 3,0", "off the 3x3 grid"),
        ("--grid 3x3 --chi 4 --site -1,0", "off the 3x3 grid"),
        ("--grid 3x3 --chi 4 --site 1 1", "write row,column"),
        ("--grid 3x3 --chi 4 --observable Z9", "site 9 is off 3x3"),
        ("--observable 'X1 Z1'", "names a site twice"),
        ("--grid 3x3 --chi 4 --observable Z1 --site 0,0", "not both"),
        ("--engine densse", "did you mean dense?"),
        ("--grid 3x3 --chi 4 --engine parity --longitudinal-field 1", "breaks parity"),
        ("--grid 4x4 --engine exact --dephasing 0.1", "noise on up to 12 sites"),
        ("--depolarizing 1.5", "below 1"),
        ("--damping 0", "above 0"),
        ("--lattice egale --chi 4", "did you mean eagle?"),
        ("--lattice eagle --grid 3x3 --chi 4", "no run would use 3x3"),
        ("--output .", "is a folder"),
        ("--output mistyped/results.h5", "there is no folder"),
        ("--output /proc/results.h5", "cannot write"),
        ("missing.toml", "cannot read missing.toml"),
        ("--grid 100000x100000 --chi 4", "limit of 10,000 sites"),
        (f"--grid 30x30 --chi 2 --steps 9000 --disorder 1 --seed {' '.join(map(str, range(900)))}", "900 or more runs"),
        ("--steps 1000000000", "limit of 100,000"),
        ("--grid 100x100 --chi 2 3 4 5 --steps 100000", "over the limit of 50 GB"),
        (
            " ".join(f"--{name} {' '.join(map(str, range(1, 1001)))}" for name in ("chi", "dt", "field")),
            "1,000,000,000 runs",
        ),
    ],
    ids=lambda value: value[:40],
)
def test_bad_input_is_refused_and_nothing_is_written(here, capsys, typed, message):
    assert sweep(typed) == 2
    assert message in capsys.readouterr().err
    assert not list(here.iterdir())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_toml_as_editors_save_it(here, encoding, newline):
    (here / "s.toml").write_bytes(TOML.replace("\n", newline).encode(encoding))
    configs, options = parse("--dt 0.2 s.toml")
    assert [(c.chi, c.site, c.field, c.dt) for c in configs] == [
        (4, (0, 1), -1, 0.2),
        (8, (0, 1), -1, 0.2),
        (2, (1, 1), -0.5, 0.2),
    ]
    assert options.dry_run


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stepz = 3", "did you mean steps?"),
        ("dt = []", "the list is empty"),
        ("dt = nan", "not a finite number"),
        ("dt = true", "not a finite number"),
        ("dt = 0,1", "decimals need a point"),
        ("[sweep]\nchi = 3", "unknown section"),
        ("[[run]]\noutput = 'a.h5'", "whole sweep"),
    ],
)
def test_bad_toml(here, text, message):
    (here / "s.toml").write_text(f'grid = "2x2"\nchi = 2\n{text}')
    with pytest.raises(InputError, match=message):
        parse("s.toml")


@given(
    st.sampled_from(sorted(ALL_SETTINGS)),
    st.text("0123456789,.-+exX pi/:GB", max_size=8) | st.text(max_size=4) | st.floats() | st.integers(),
)
def test_any_value_is_read_or_refused_cleanly(name, value):
    try:
        found = ALL_SETTINGS[name].read(name, value)
    except InputError as error:
        assert str(error).startswith(f"{name}: ")
    else:
        assert found


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_numbers_are_read_exactly(value):
    assert values.number(value) == value


def test_a_config_survives_json_and_its_key_ignores_its_length():
    config = make_config(grid="3x4", chi=5, dt="pi/7", site=(0, 2))
    assert Config.from_json(config.to_json()) == config
    assert make_config(grid="3X4", chi="5", dt="pi/7", observable="Z2", steps=3).key == config.key


def test_simulate_refuses_too():
    for settings, message in (
        ({"chi": [2, 3]}, "one value"),
        ({"chi": 2, "stepz": 1}, "did you mean"),
        ({"chi": 5000}, "needs"),
    ):
        with pytest.raises(InputError, match=message):
            simulate("5x5", **settings)


def test_named_lattices():
    eagle = catalogue.eagle()
    assert (eagle.size, len(eagle.edges), len(eagle.plaquettes)) == (127, 144, 18)
    assert {site: eagle.neighbours[site] for site in known.EAGLE_BRIDGES} == known.EAGLE_BRIDGES
    for build, length in ((catalogue.square, 4), (catalogue.honeycomb, 6), (catalogue.heavy_hex, 12)):
        lattice = build(3, 4)
        assert [len(loop) for loop in lattice.plaquettes] == [length] * (6 if length == 4 else 12)


@given(st.sets(st.tuples(st.integers(0, 8), st.integers(0, 8)).filter(lambda edge: edge[0] < edge[1]), min_size=1))
def test_colours_and_centre_of_any_graph(edges):
    lattice = Lattice(9, tuple(sorted(edges)))
    for colour in lattice.colour_classes:
        sites = [site for index in colour for site in lattice.edges[index]]
        assert len(set(sites)) == len(sites)
    assert sum(map(len, lattice.colour_classes)) == len(edges)
    part = max(lattice.components, key=len)
    assert lattice.centre == min(part, key=lambda site: (max(lattice.distances(site).values()), site))


@pytest.mark.parametrize(("grid", "chi", "gigabytes"), [("4x4", 50, 0.82), ("4x4", 100, 12.94), ("10x10", 100, 109.3)])
def test_the_estimate_gives_the_papers_tables(capsys, grid, chi, gigabytes):
    assert mpisim(["estimate", "--grid", grid, "--chi", str(chi), "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["published_bytes"] / 1e9 == pytest.approx(gigabytes, abs=0.05 if gigabytes > 100 else 0.005)
    assert report["parity_bytes"] < min(report["dense_bytes"], 32e9)


@pytest.mark.parametrize(
    "model", ["--grid 3x3 --hamiltonian XX+YY", "--grid 3x3 --observable Z0+Z1", "--circuit pair.qasm --observable Z0"]
)
def test_the_estimate_leaves_out_the_engines_that_cannot_run_a_model(here, capsys, model):
    (here / "pair.qasm").write_text('OPENQASM 2.0; include "qelib1.inc"; qreg q[2]; h q[0]; cx q[0],q[1];')
    assert mpisim(["estimate", *model.split(), "--memory", "8GB", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert "parity_bytes" not in report
    assert report["dense_bytes"] <= 8e9
    assert report["chi"] == report["largest_chi"]["dense"]


def test_the_largest_chi_fits_and_the_next_does_not(capsys):
    def estimate(*arguments):
        assert mpisim(["estimate", "--grid", "10x10", "--json", *arguments]) == 0
        return json.loads(capsys.readouterr().out)

    chi = estimate("--memory", "32GB")["largest_chi"]["parity"]
    assert estimate("--chi", str(chi))["parity_bytes"] <= 32e9 < estimate("--chi", str(chi + 1))["parity_bytes"]
    assert list(estimate("--chi", str(chi + 1), "--memory", "32GB")["parity_devices"].values()) == [2]
