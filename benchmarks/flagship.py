"""The paper's largest run, 11x11 at χ=100 for 33 layers. Its results stay in flagship-bethe.h5 and flagship-best.h5."""

from pathlib import Path

from common import parse, sgemm_rate, show, sweep

import mpisim


def main() -> None:
    device, measures = parse(__doc__, ["bethe", "best"])
    for measure in measures:
        output, rate = Path(f"flagship-{measure}.h5"), sgemm_rate(device)
        arguments = f"--grid 11x11 --chi 100 --steps 33 --measure {measure} --device {device.kind}"
        seconds, _ = sweep(output, arguments, ranks=1)
        (run,) = mpisim.open_results(output)
        show(measure=measure, seconds=seconds, sgemm_gflops=rate / 1e9, time_as_flops=seconds * rate)
        show(evolve_s=run["evolve_seconds"].sum(), measure_s=run["measure_seconds"].sum())
        show(predicted_gb=run.info["predicted_bytes"] / 1e9, measured_gb=run.info["peak_bytes"] / 1e9)
        for layer in (20, 25, 33):
            show(layer=layer, **{name: run[name][layer] for name in ("c_bethe", "c", "c_error", "fidelity")})


if __name__ == "__main__":
    main()
