"""The modelled cost of a network's run, by which a target chooses among its methods."""

from mpisim.request.configure import make_config
from mpisim.run.cost import seconds


def brickwork(size, depth):
    bonds = [*range(0, size - 1, 2), *range(1, size - 1, 2)]
    layer = "rx(0.4) q;\n" + "".join(f"rzz(0.7) q[{site}],q[{site + 1}];\n" for site in bonds)
    return f'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[{size}];\n' + depth * layer


def test_one_pass_costs_more_with_chi_only_if_its_bonds_can_use_that(here):
    def growth(depth):
        (here / f"{depth}.qasm").write_text(brickwork(30, depth))
        small, large = (seconds(make_config(circuit=f"{depth}.qasm", observable="Z15", chi=chi)) for chi in (16, 128))
        return large / small

    assert growth(3) < 1.5
    assert growth(12) > 10
