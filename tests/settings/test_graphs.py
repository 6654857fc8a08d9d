"""Graphs as common tools write them, and settings that have no effect."""

import json

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpisim import InputError, open_results, simulate
from mpisim.request.configure import make_config
from mpisim.settings.graphs import read_graph
from tests.helpers import sweep
from tests.linear_algebra import exp_i, string

BONDS = [(0, 1, -1.0), (0, 3, 0.5), (1, 2, -0.25), (1, 4, 1.0), (2, 5, -1.0), (3, 4, 0.75), (4, 5, -0.5)]
PAIRS = [(a, b) for a, b, _ in BONDS]
WEIGHTED, PLAIN = tuple(BONDS), tuple((a, b, None) for a, b in PAIRS)
FROM_ONE = tuple((a + 1, b + 1, coupling) for a, b, coupling in BONDS)
LADDER = nx.Graph([(a, b, {"weight": coupling}) for a, b, coupling in BONDS])
MATRIX = nx.to_numpy_array(LADDER, sorted(LADDER))
NESTED = [{"edge": [[a], [b]], "coupling": coupling} for a, b, coupling in FROM_ONE]


def lines(pattern, header="", bonds=BONDS):
    return header + "".join(pattern.format(a=a, b=b, j=j, n=n) + "\n" for n, (a, b, j) in enumerate(bonds))


def read(folder, text):
    (folder / "graph").write_text(text)
    return read_graph(folder / "graph")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (lines("{a:.18e} {b:.18e}"), PLAIN),
        (lines("{j} {a} {b}", "# J i j\n"), WEIGHTED),
        (str(np.array(PAIRS)), PLAIN),
        (repr(np.array(BONDS)), WEIGHTED),
        (lines("{n},{a},{b}", ",source,target\n"), PLAIN),
        (lines("{n},{a},{b},{j}", ",0,1,2\n"), WEIGHTED),
        (lines("{a}.0,{b}.0,{j}", "0,1,2\n"), WEIGHTED),
        (lines("{n}  {a}  {b}", "   source  target\n"), PLAIN),
        (lines("{j};red;{b};{a}", "My ladder\n\nweight;colour;to;from\n"), WEIGHTED),
        (lines("{j},{a},{b}", "J,i,j\n"), WEIGHTED),
        (lines("{a} {b} 0", "i j color\n"), PLAIN),
        (lines(",{a},{b},,{j}"), WEIGHTED),
        (lines("{a};{b};{j}").replace(".", ","), WEIGHTED),
        (lines("{j:.2E}\t{a}\t{b}", "J\ti\tj\n").replace(".", ","), WEIGHTED),
        (lines('{a},{b},"{j}"', "i,j,J\n").replace(".", ","), WEIGHTED),
        (lines("q{a};q{b};{j}").replace(".", ","), WEIGHTED),
        (lines("0,{a};0,{b};{j}", "from;to;J\n").replace(".", ","), WEIGHTED),
        ("\n".join(";".join(map(str, row)) for row in MATRIX).replace(".", ","), WEIGHTED),
        (json.dumps({"n_sites": 6, "edges": NESTED}), WEIGHTED),
        (json.dumps({"vertices": [[site] for site in range(1, 7)], "edges": NESTED}), WEIGHTED),
        (lines("q{a},q{b},{j}", "source,target,J\n"), WEIGHTED),
        (lines("q{a} q{b}"), PLAIN),
        (lines('"(0, {a})","(0, {b})"', "source,target\n"), PLAIN),
        (lines("{a}-{b}"), PLAIN),
        (lines("{a} {b} {{'weight': np.float64({j}), 'color': 'r'}}"), WEIGHTED),
        (json.dumps([*PAIRS, *((b, a) for a, b in PAIRS)]), PLAIN),
        (json.dumps({"n_qubits": 6, "coupling_map": PAIRS}, indent=1), PLAIN),
        (f"EdgeList{PAIRS}", PLAIN),
        (
            json.dumps(
                {"source": dict(enumerate(a for a, _ in PAIRS)), "target": dict(enumerate(b for _, b in PAIRS))}
            ),
            PLAIN,
        ),
        (json.dumps(nx.node_link_data(LADDER, edges="links")), WEIGHTED),
        (json.dumps(nx.adjacency_data(LADDER)), WEIGHTED),
        (str({(a, b): j for a, b, j in BONDS}), WEIGHTED),
        (lines("e {a} {b} {j}", "c a ladder\np edge 6 7\n", FROM_ONE), FROM_ONE),
        (lines("{b} {a} {j}", "%%MatrixMarket matrix coordinate real symmetric\n%\n6 6 7\n", FROM_ONE), FROM_ONE),
        (lines("{a} {b} {j}", "6 7\n", FROM_ONE), FROM_ONE),
        (lines("{a} {b} {j}", "# vartype=SPIN\n0 0 0.1\n"), ((0, 0, 0.1), *BONDS)),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_what_tools_write(tmp_path, text, expected):
    graph = read(tmp_path, text)
    assert (graph.edges, graph.doubts) == (expected, ())
    assert "6 sites and 7 bonds" in graph.account[0]


WRITERS = {
    "edge list": nx.write_edgelist,
    "weighted": nx.write_weighted_edgelist,
    "multiline": nx.write_multiline_adjlist,
    "gml": nx.write_gml,
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "pajek": nx.write_pajek,
    "savetxt": lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph, sorted(graph))),
    "npy": lambda graph, path: np.save(path, list(graph.edges(data="weight"))),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_what_networkx_and_numpy_really_write(tmp_path, writer):
    WRITERS[writer](LADDER, tmp_path / "graph.npy")
    assert read_graph(tmp_path / "graph.npy").edges == WEIGHTED


@given(
    pairs=st.sets(st.tuples(st.integers(0, 11), st.integers(0, 11)).filter(lambda p: p[0] < p[1]), min_size=1),
    name=st.sampled_from([int, "q{}".format, lambda site: divmod(site, 4)]),
    write=st.sampled_from([nx.write_edgelist, nx.write_adjlist]),
)
def test_any_graph_survives_networkx(tmp_path_factory, pairs, name, write):
    path = tmp_path_factory.getbasetemp() / "any"
    write(graph := nx.Graph([(name(a), name(b)) for a, b in pairs]), path)
    sites = sorted({site for pair in pairs for site in pair})
    number = {site: site if name is int else index for index, site in enumerate(sites)}
    expected = tuple(sorted((number[a], number[b], None) for a, b in pairs))
    assert read_graph(path).edges == make_config(lattice=graph, engine="pauli").edges == expected


@pytest.mark.parametrize(
    "text",
    [
        "0 1\n1 2 -0.5\n",
        "\ufeffsource,target,J\r\n0,1,\r\n2,1,-0.5\r\n\r\n",
        "# a chain\nMy lattice\ni;j;J\n0;1\n1;2;−5e-1 # weaker\n1;0\n",
        '"0"\t"1"\n(1.0, 2.0, -.5)',
    ],
)
def test_edge_lists_as_people_save_them(tmp_path, text):
    assert read(tmp_path, text).edges == ((0, 1, None), (1, 2, -0.5))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1\n1 1", "line 2.*joined to itself"),
        ("0 1 1\n1 0 2", "another J"),
        ("0;1;0,5\n1;2;1.250", "line 1.*comma, but line 2 has a point"),
        ("0\t1\t1,250", "could be 1.250 or 1250"),
        ('{"n_sites": 2, "edges": [{"edge": [[1], [2]]}, {"edge": [[2], [3]]}]}', r"declares 2 sites.*\(3\)"),
        ('{"vertices": [[1], [2]], "edges": [{"edge": [[1], [3]]}]}', r"declares 2 sites.*\(3\)"),
        ('{"n_sites": 1e9, "edges": [{"edge": [[1], [2]]}]}', "n_sites.*limit"),
        ("0,1,0,5", "a point for decimals"),
        ("0,1,(0.5)", "not a finite number"),
        ("0,1,#DIV/0!", "not a finite number"),
        ("0 1 50%", "not a finite number"),
        ("0 1\n2 x", "line 2.*mixes names"),
        ("i,j,J\n0,1,-1\n1,,2", "line 3.*empty"),
        ("q0 q1\nq1 q2\n2 3", "line 1.*named sites"),
        ("i j flavour\n0 1 2", "may or may not be"),
        ("4 3\n1 2\n2 3\n3 4", "line 1.*or the counts"),
        ("6 7\n1 2 1\n2 3 1", "line 1.*or the counts"),
        ("p edge 3 5\ne 1 2", "cut short"),
        ("0,0,1\n1,0,3\n2,1,2", "counts up"),
        ("# vartype=BINARY\n0 1 1", "convert it to spins"),
        ("a b\n", "holds no bond"),
        ("0 99999999", "limit"),
    ],
)
def test_bad_or_ambiguous_files(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@given(st.text("0123 ,;\t\n-.#(){}[]'\":eijq", max_size=30))
def test_any_text_is_read_or_refused_cleanly(tmp_path_factory, text):
    try:
        assert read(tmp_path_factory.getbasetemp(), text).edges
    except InputError as error:
        assert "graph" in str(error)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("0,1\n1,2\n2,3\n3,4\n4,1", "warning: g: line 1 ('0,1') is read as a bond, but it could be pandas' header"),
        ("0 1\n1 2\n1 0", "warning: g: 1 bond(s) are listed twice and merged into one: line 3"),
        ("A chain\n\n1 2 1\n2 3 1", "g: read 3 sites and 2 bonds"),
        ("A chain\n\n1 2 1\n2 3 1", "skipped as a title: line 1"),
    ],
)
def test_the_sweep_says_what_it_read(here, capsys, text, said):
    (here / "g").write_text(text)
    assert sweep("--lattice g --chi 2 --dry-run") == 0
    assert said in capsys.readouterr().err


@pytest.mark.parametrize("declared", [{"n_sites": 7}, {"sites": 7}, {"sites": [*range(1, 8)]}])
def test_cppsims_sites_count_from_one_and_its_other_keys_are_named(here, declared):
    graph = read(here, json.dumps({**declared, "edges": NESTED, "layers": {"0": [[[1], [2]]]}}))
    assert graph.edges == (*BONDS, (6, 6, None))
    assert "these keys are not used: layers" in graph.account
    assert make_config(lattice="graph", site=1, chi=2).observable == "Z0"


def test_gsets_counts_are_no_bond(here):
    (here / "g").write_text(lines("{a} {b} {j:+.0f}", "6 7\n", [(a, b, np.sign(j)) for a, b, j in FROM_ONE]))
    assert simulate(lattice="g", site=6, engine="exact", steps=5)["c"][-1] == pytest.approx(0.378987, abs=2e-6)


def test_a_site_joined_to_itself_has_a_longitudinal_field():
    run = simulate(lattice=[(0, 1, 0.7), (1, 1, 0.4)], site=1, field=0, steps=1, dt=0.9, chi=4)
    unitary, z = exp_i(0.9 * (0.7 * string(2, {0: "X", 1: "X"}) + 0.4 * string(2, {1: "X"}))), string(2, {1: "Z"})
    assert run["c"][1] == pytest.approx(np.trace(unitary.conj().T @ z @ unitary @ z).real / 4, abs=1e-6)


def test_graphs_from_python():
    grid = simulate("2x3", engine="exact", site=(1, 2), steps=4)["c"]
    for lattice, site in ((nx.grid_2d_graph(2, 3), (1, 2)), (PAIRS, 5), (np.array(PAIRS), 5), ([*map(list, PAIRS)], 5)):
        np.testing.assert_allclose(simulate(lattice=lattice, engine="exact", site=site, steps=4)["c"], grid, atol=1e-6)
    assert make_config(lattice=[("a", "b"), ("b", "c")], site="c", chi=2).observable == "Z2"
    with pytest.warns(UserWarning, match="listed twice"):
        simulate(lattice=[*PAIRS, (1, 0)], chi=2, steps=0)


def test_a_setting_without_effect_is_refused_or_named(here, capsys):
    (here / "g").write_text(lines("{a} {b} {j}"))
    assert sweep("--lattice g --coupling 1 2 --chi 2") == 2
    assert "--coupling has no effect" in capsys.readouterr().err
    assert sweep("--lattice g square --grid 1x2 --coupling 1 2 --chi 2 --steps 1 --threshold 0.1 --samples 3") == 0
    said = capsys.readouterr().err
    assert [f"--{name} has no effect" in said for name in ("coupling", "threshold", "samples")] == [False, True, True]
    assert len(open_results("results.h5")) == 3


def test_every_numerical_setting_can_be_swept(here):
    assert sweep("--grid 1x2 --chi 2 --steps 0 --doubling-chi 16 24 32 --cutoff 0 1e-3 --boundary-dim 4 8") == 0
    assert len(set(open_results("results.h5")["config"])) == 12


def test_a_table_of_too_many_sites_is_refused_before_its_lines_are_read(tmp_path):
    with pytest.raises(InputError, match="has more sites than the limit"):
        read(tmp_path, "".join(f"{site},{site + 1},-1\n" for site in range(30_000)))
    bonds = [f"{a * 201 + b},{a},{b},{1 + a + b / 1000}" for a in range(201) for b in range(a)]
    assert len(read(tmp_path, "\n".join([",i,j,J", *bonds])).edges) == 20_100
