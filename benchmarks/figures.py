"""Draws the manual's figures into docs/figures. accuracy.py draws the one of the estimators."""

import runpy
from pathlib import Path

import numpy as np
from common import parse, show

import mpisim
from mpisim.analysis import figure, structure_factor

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / "docs" / "figures"


def target(device: str) -> None:
    run = mpisim.simulate("11x11", steps=100, target_error=2e-3, device=device)
    print(run)
    figure("correlation", run).savefig(FOLDER / "target-11x11.png", dpi=110)


def lightcone(device: str) -> None:
    """The paper's largest run."""
    run = mpisim.simulate("11x11", 100, steps=33, cutoff="auto", device=device)
    for layer in (20, 25, 33):
        show(t=run["time"][layer], c_bethe=run["c_bethe"][layer])
    figure("lightcone", run).savefig(FOLDER / "lightcone-11x11.png", dpi=130)


def chain(device: str) -> None:
    """S(q,ω) of the critical transverse-field chain, beside that of its free fermions."""
    free_fermions = runpy.run_path(str(ROOT / "tests" / "free_fermions.py"))["structure_factor"]
    run = mpisim.simulate("1x61", threshold=1e-6, dt=0.05, steps=200, device=device)
    found = structure_factor(run, np.linspace(0, 10, 101))
    exact = free_fermions(-1, -1, found["q"], found["omega"], found["resolution"])
    misses = np.abs(found["spectrum"] - exact)
    show(peak=exact.max(), largest_miss=misses.max(), largest_bar=found["spectrum_error"].max())

    wave_vectors, omega = np.pi * np.array([0.25, 0.5, 1]), np.linspace(0, 9, 37)
    drawn = figure("structure-factor", run, wave_vectors=wave_vectors)
    cuts = drawn.axes[1]
    dots = cuts.plot(omega, free_fermions(-1, -1, wave_vectors, omega, found["resolution"]).T, "ko", markersize=2)
    dots[0].set_label("free fermions")
    cuts.legend(frameon=False, fontsize=8)
    drawn.savefig(FOLDER / "structure-factor-chain.png", dpi=120)


def main() -> None:
    cases = {case.__name__: case for case in (target, lightcone, chain)}
    device, chosen = parse(__doc__, list(cases))
    for name in chosen:
        cases[name](device.kind)


if __name__ == "__main__":
    main()
