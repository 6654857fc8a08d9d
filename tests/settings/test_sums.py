"""Sums of Pauli strings as text and as files."""

import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from mpisim.common.errors import InputError
from mpisim.model.paulis import Term
from mpisim.settings import operators
from mpisim.settings.limits import MAX_TERMS_IN_A_SUM

PRINTED = json.loads(Path(__file__).with_name("printed_sums.json").read_text())  # by the libraries themselves
SUM = "- 0.25 X0 + 0.5 Z0 Y1"


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "terms.txt").write_bytes(text.encode(encoding))
        return tmp_path / "terms.txt"

    return save


@pytest.mark.parametrize("case", PRINTED, ids=lambda case: case["by"])
def test_what_the_libraries_print(saved, case):
    assert operators.observable(saved(case["text"])) == case["means"]
    assert operators.observable(case["text"]) == case["means"]


@pytest.mark.parametrize(
    "text",
    [
        "0.5 z0 y1\n-0.25*x_0",
        "Z0 Y1 1/2\nX0 -0.25",
        "Z0,Y1,0.5\nX0,-0.25,",
        "0.5;Z0 Y1\n;\n-0.25;X0",
        '"Z0 Y1","0,5"\n"X0","-0,25"',
        "Z0 Y1\t0,5\nX0\t-0,25",
        "Z0 Y1: 0.5\nX0: −0.25",
        "H = 0.5 Z0 Y1 -\n  0.25 X0",
        "0.5 Z0 Y1 \\\n  - X0/4",
        "(0.5) [Z0 Y1]\n+ (-0.25) [X0]",
        "0.5 * qml.PauliZ(wires=[0]) @ qml.PauliY(1) - 0.25 * qml.X(0)",
        "0.5 Z0 Y1 + 3 - 0.25 X0 -1.5",
        "0.5+1j Z0 Y1 -0.25+0j X0 - 1j Y1 Z0",
        "-2.5\n0.5 Z0 Y1\n-0.25 X0",
        "YZ 0.5\nIX -0.25",
        "0.5 +ZY_\n0.25 -X__",
        "XXZ chain, saved 2024-05-01\n\n0.5 Z0 Y1 # bond\n-0.25 X0",
        "sep=;\nMy model;;\n;;\nWeight;Note;Term\n0,5;bond;Z0 Y1\n-0,25;;X0",
        "term weight\nZ0 Y1 0.5\nX0 -0.25",
        "Operator;Gewicht\nZ0 Y1;0,5\nX0;-0,25",
        "label,real,imag\nYZ,0.5,0\nIX,-0.25,0.0",
        "name,term,weight,error\nZZ,Z0 Y1,0.5,0.1\nX,X0,-0.25,0.1",
        "pauli,i,j,weight\nYZ,1,0.0,0.5\nX,0,,-0.25",
        "i,j,op,coeff\n0,1,ZY,0.5\n0,,X,-0.25",
        "| term | weight |\n| --- | --- |\n| Z0 Y1 | 0.5 |\n| X0 | -0.25 |",
        "Z0 Y1,0.5,coupling\nX0,-0.25,field in X",
        "0,Z0 Y1,0.5\n1,X0,-0.25",
        "1,0.5,Z0 Y1\n2,-0.25,X0",
        "ZY,0 1,0.5\nX,0,-0.25",
        "0.5 ZY 0 1\n-0.25 X 0",
        '{"Z0 Y1": 0.25, "X0": -0.25, "Z0 Y1": 0.25}',
        'H = SparsePauliOp.from_list([("YZ", 0.5), ("IX", -0.25)])',
    ],
)
@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_one_sum_however_it_is_saved(saved, text, encoding, line_end):
    assert operators.local_terms(saved(text.replace("\n", line_end) + line_end, encoding)) == SUM


@pytest.mark.parametrize(
    ("text", "means"),
    [
        ("XZ 0.3", "0.3 XZ"),
        ("term,weight,qubit_index\nX,0.5,0\nX,0.3,1", "0.5 X0 + 0.3 X1"),
        ("site term weight\n1 X 2\n2 X 3", "2 X1 + 3 X2"),
        ("0,ZZ,0.5\n1,X,0.3", "0.3 X + 0.5 ZZ"),
        ("Table 1\nThe sector Sz = 0\nH = 0.5 ZZ", "0.5 ZZ"),
        ("ZZ 1\nX 2", "2 X + ZZ"),
        ("term,weight\nX,2\nZ,1", "2 X + Z"),
        ("Z0 Z1\nX0,0.3", "0.3 X0 + Z0 Z1"),
        ("Z0 Z1,\nX0,", "X0 + Z0 Z1"),
        ("1 Z0 Z1\n2 X0", "2 X0 + Z0 Z1"),
        ("Z0 Z1 + X0 -1.5", "X0 + Z0 Z1"),
        ("Z0 Z1 -1.5", "- 1.5 Z0 Z1"),
        ("0.5,Z_5,X_4 - Y_2", "- Y2 + 0.5 X4 Z5"),
        ("Z0\tZ1,0.5", "0.5 Z0 Z1"),
        ("X X + 2 I + Z", "XX + Z"),
        ("II -1\nIZ 0.4\nXX 0.2", "0.4 Z0 + 0.2 X0 X1"),
    ],
)
def test_weights_patterns_and_constants(saved, text, means):
    assert operators.local_terms(saved(text)) == means


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Z0 Z1\nY 1\nY 2", 'line 2 .* write "Y1" or "1 Y"'),
        ("SzSz,1.0\nX,0.5", "line 1"),
        ("SxSx + SySy\nZZ", "line 1"),
        ("X,Z", r'"X Z" or "X \+ Z"'),
        ("Z0;Z1", r'"Z0 Z1" or "Z0 \+ Z1"'),
        ("Jzz 0.5\nX 0.3", "line 1"),
        ("h = 0.5\nZZ + X", "line 1"),
        ("X0 = 0.5\nZ1 0.3", "line 1"),
        ("0,5 Z0 Z1\n1,3 X0", "decimal comma"),
        ("0 X 0.5\n1 X 0.3", "sites of X"),
        ("index,term,weight\n0,Z,0.5\n1,Z,0.3", "sites of Z"),
        ("term,weight,sign\nX0,0.5,-1", "'sign' would not be read"),
        ("X0,#ERROR!\nZ1,#ERROR!", "spreadsheet's error"),
        ("X,1", "on site 1, or on every site"),
        ("X0,0.3\nZ0 Z1,", "line 2 .* weight is missing"),
        ("0.3\tX0\n\tZ0 Z1", "line 2 .* weight is missing"),
        ("0,X0,0.3\n1,Z0 Z1,", "line 2 .* weight is missing"),
        ("term,weight\nZ0 Z1,", "line 2 .* weight is missing"),
        ("X0,0.3\n,0.5", "line 2 .* string is missing"),
        ("X0,0.3\nZ1,#N/A", "line 2 .* spreadsheet's error"),
        ("#REF!,Z1\n0.3,X0", "line 1 .* spreadsheet's error"),
        ("Z1,nan\nX0,0.3", "line 1"),
        ("ZZ,unknown\nX,0.3", "line 1"),
        ("delta ZZ\n0.3 X", "line 1"),
        ("Sz0 Sz1\n0.3 X0", "line 1"),
        ("0.3 X0\nand so on", "line 2"),
        ("Z0 Z1,0,5", "several numbers"),
        ("term,weight\nZ0 Z1,0,5", "more cells than the header"),
        ("Z0 Z1;1,250", "1.250 or 1250"),
        ("term,weight\nX0,(0.25)", "0.25 or -0.25"),
        ("0.25-,X0", "0.25 or -0.25"),
        ("Z0 + Z1,0.5", "not one Pauli string"),
        ("Z0 + Z1 0.5", "cannot read it"),
        ("0,Z0 Z1\n1,X0", "weights or count the rows"),
        ("term,a,b\nZ0 Z1,0.5,0.7", "'a' or 'b'"),
        ("term,a,weight\nX,0,0.7", "could hold sites"),
        ("IZZ\n0.5\nIIX\n0.3", "could be a constant"),
        ("0.5 -X0", r'"0.5 \* -X0" or "0.5 - X0"'),
        ("+XIZ", "Z0 X2, as in Qiskit, or X0 Z2, as in Stim"),
        ("IZZ + XY", "every bond, or be the label of Y0 X1"),
        ("XX + YY + II", "every bond, or be the label"),
        ("[('XZ', (1+0j))]", "every bond, or be the label of Z0 X1"),
        ("IZZ + IIIX", "differ in length"),
        ("IZZ + X__", "mixes"),
        ("+iX_", "no real number"),
        ("0.5i X0", "no real number"),
        ("0.5 [Z0 Z1] +\n0.3 [X0] +", "breaks off"),
        ("X(q(0, 1))", "number the qubits"),
        ("X('a') @ Z('b')", "number the qubits"),
        ("FermionOperator:\n1.0 [0^ 1]", "line 2"),
        ("SparsePauliOp(['ZZ', 'XI'], coeffs=[1.+0.j, ..., 1.+0.j])", "to_list"),
        ("1e7 X0", "at most 1e.06"),
        ("X0/0", "divides by zero"),
        ("(" * 2000 + "X0" + ")" * 2000, "nested deeper"),
        ("", "no term"),
    ],
    ids=lambda value: value[:25],
)
def test_doubtful_and_damaged_files_are_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        operators.local_terms(saved(text))


def test_an_observable_keeps_its_constant_but_needs_more(saved):
    assert operators.observable(saved("0.5 Z0 Z1\n1 I0")) == "1 + 0.5 Z0 Z1"
    assert operators.parse(operators.observable("Z0 - 1.5")) == (Term(-1.5, ""), Term(1.0, "Z", (0,)))
    with pytest.raises(InputError, match="only a constant"):
        operators.observable("2 I0 + Z1 - Z1")
    with pytest.raises(InputError, match=r'"-1.5 \* Z0" or "Z0 - 1.5"'):
        operators.observable("Z0 -1.5")


@pytest.mark.parametrize(("line", "joint"), [("0.5 Z{}", " + "), ("0.5 [Z{}]", " +\n"), ("Z,{},0.5", "\n")])
def test_too_many_terms_are_refused_before_they_are_read(saved, line, joint):
    text = joint.join(map(line.format, range(MAX_TERMS_IN_A_SUM + 1)))
    with pytest.raises(InputError, match="200,001 terms, over the limit"):
        operators.local_terms(saved(f"?? {text}"))


@given(
    st.dictionaries(st.text("IXYZ", min_size=4, max_size=4), st.floats(-1e6, 1e6).filter(bool), min_size=2, max_size=6)
)
def test_labels_mean_what_they_mean_in_qiskit_and_survive_their_spelling(weights):
    sparse = SparsePauliOp.from_list(weights.items()).to_sparse_list()
    expected = {Term(weight.real, letters, tuple(sites)) for letters, sites, weight in sparse}
    for joint in (" ", ",", ";", "\t"):
        text = operators.observable("\n".join(f"{label}{joint}{weight}" for label, weight in weights.items()))
        assert set(operators.parse(text)) == expected
        assert operators.observable(str(text)) == text


@given(st.text("XYZI_01.,;+-*/()[]{}'\"je#:= \t\n", max_size=14))
def test_any_text_is_read_or_refused(text):
    try:
        canonical = operators.local_terms(text)
    except InputError:
        return
    assert operators.spell(operators.parse(canonical)) == canonical


def test_a_typed_row_and_column_is_no_weight(saved):
    with pytest.raises(InputError, match="row 1 and column 2"):
        operators.observable("Z1,2")
    assert operators.observable(saved("Z1,2")) == "2 Z1"
