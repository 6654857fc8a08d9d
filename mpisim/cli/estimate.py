"""The memory of a run: the paper's closed form, what each engine here needs, and which devices that fits."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from mpisim.cli.arguments import Parser
from mpisim.common.errors import InputError
from mpisim.common.text import format_bytes, format_table
from mpisim.devices import Cpu, Device, Gpu
from mpisim.devices.cpu import default_threads
from mpisim.request.configure import make_config
from mpisim.run.memory import devices_needed, largest_size, published_terms, run_bytes
from mpisim.run.sizing import open_size
from mpisim.settings import values
from mpisim.settings.config import Config
from mpisim.settings.declaration import Setting, read_settings
from mpisim.settings.limits import MAX_CHI, MAX_TERMS
from mpisim.settings.resolve import RUN_SETTINGS
from mpisim.settings.sweep_spec import ALL_SETTINGS

_DEVICES_GB = (8, 16, 24, 32, 48, 80, 141, 192, 288)  # laptops, and common GPUs up to the MI355X
_LONG_RUN = 1000  # layers: enough for every bond to fill
_MEMORY = Setting(
    values.byte_size,
    "a device's size, such as 32GB: gives the largest χ or table that fits, and how many a run takes",
    commas="list or decimal",
)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = Parser("mpisim estimate", f"{__doc__}\nWithout --steps, every bond is taken to be full. GB is 10⁹ bytes.")
    shown = (
        "grid",
        "lattice",
        "chi",
        "threshold",
        "max_terms",
        "steps",
        "site",
        "dtype",
        "measure",
        "state",
        "symmetry",
    )
    parser.add_settings([*(name for name in RUN_SETTINGS if name != "engine"), "threads"], shown=shown, defaults=False)
    parser.add_argument("--device", choices=("cpu", "gpu"), default="cpu", help="a CPU's figure includes the process")
    parser.add_argument("--memory", help=_MEMORY.help)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parsed = parser.read(arguments)
    budget = _MEMORY.read("memory", parsed.memory)[0] if parsed.memory is not None else None
    if budget is None and not parsed.settings.keys() & {"chi", "threshold"}:
        raise InputError("give --chi or --threshold, or --memory to find the largest χ that fits")
    threads = read_settings({"threads": parsed.settings.pop("threads", default_threads())}, ALL_SETTINGS)
    device = Gpu if parsed.device == "gpu" else Cpu
    report = estimate(parsed.settings, budget, device, threads["threads"][0])
    print(json.dumps(report, indent=2) if parsed.json else _describe(report))
    return 0


def estimate(settings: dict[str, Any], budget: int | None, device: type[Device], threads: int) -> dict[str, Any]:
    def need(config: Config) -> int:
        return run_bytes(config, device, threads)

    given = {"steps": _LONG_RUN, "chi": 1, **settings}
    if "threshold" in settings and "chi" not in settings:
        return _of_pauli(make_config(**given, engine="pauli"), budget, device, threads)
    configs = _by_engine(given)
    dense = configs["dense"]

    def published(config: Config) -> int:
        return sum(published_terms(config).values())

    needs = {name: published if name == "published" else need for name in configs}
    report: dict[str, Any] = {"grid": dense.lattice_label, "dtype": dense.dtype, "measure": dense.measure}
    if budget is not None:
        networks = [name for name in ("published", "parity", "dense") if name in configs]
        largest = {name: largest_size(configs[name], budget, needs[name]) for name in networks}
        report |= {"memory_bytes": budget, "largest_chi": largest}
        if "chi" not in settings:
            return estimate(
                {**settings, "chi": max(1, largest.get("parity", largest["dense"]))}, budget, device, threads
            )
    report |= {"chi": dense.chi, "published_terms": published_terms(dense)}
    report |= {f"{name}_bytes": needs[name](config) for name, config in configs.items()}
    if "parity" not in configs:
        return report
    sizes = [budget] if budget else [gigabytes * 10**9 for gigabytes in _DEVICES_GB]
    report["parity_devices"] = {size: devices_needed(configs["parity"], size, [device], threads) for size in sizes}
    return report | {"parity_bethe_bytes": need(replace(configs["parity"], measure="bethe", doubling_chi=0))}


def _of_pauli(config: Config, budget: int | None, device: type[Device], threads: int) -> dict[str, Any]:
    """Without --max-terms, the figures are for the cap that a sweep takes where there is memory for it."""
    if size := open_size(config):
        config = replace(config, **size.changes(size.wanted))
    need = partial(run_bytes, device=device, threads=threads)
    report = {"grid": config.lattice_label, "dtype": config.dtype, "max_terms": config.max_terms}
    sizes = [budget] if budget else [gigabytes * 10**9 for gigabytes in _DEVICES_GB]
    devices = {size: devices_needed(config, size, [device], threads) for size in sizes}
    report |= {"pauli_bytes": need(config), "pauli_devices": devices}
    if budget:
        largest = largest_size(replace(config, max_terms=MAX_TERMS), budget, need)
        report |= {"memory_bytes": budget, "largest_max_terms": largest}
    return report


def _by_engine(settings: dict[str, Any]) -> dict[str, Config]:
    """Those that can run the model. The parity engine's figure is for the model without a longitudinal field."""
    dense = make_config(**settings, engine="dense")
    configs = {"published": dense, "dense": dense}
    with suppress(InputError):
        keeping_parity = {name: value for name, value in settings.items() if name != "longitudinal_field"}
        configs["parity"] = make_config(**keeping_parity, engine="parity")
    with suppress(InputError):
        configs["exact"] = make_config(**settings, engine="exact")
    if "threshold" in settings:
        configs["pauli"] = make_config(**settings, engine="pauli")
    return configs


def _describe(report: dict[str, Any]) -> str:
    names = {
        "published": "the paper's closed form",
        "parity": f"parity engine, --measure {report.get('measure')}",
        "parity_bethe": "parity engine, --measure bethe",
        "dense": "dense engine",
        "pauli": "pauli engine",
        "exact": "exact engine",
    }
    rows: list[dict[str, str]] = []
    for name, label in names.items():
        if (size := report.get(f"{name}_bytes")) is None or label in (row["needs"] for row in rows):
            continue
        fits = [str(gigabytes) for gigabytes in _DEVICES_GB if size <= gigabytes * 1e9]
        rows.append({"needs": label, "memory": _gigabytes(size), "fits devices of (GB)": " ".join(fits) or "none"})
        if name == "published":
            rows += [
                {"needs": f"  {term}", "memory": _gigabytes(part)} for term, part in report["published_terms"].items()
            ]
    size_text = f"χ={report['chi']}" if "chi" in report else f"up to {report['max_terms']:,} strings"
    lines = [f"{report['grid']}, {size_text}, {report['dtype']}", "", format_table(rows)]
    engine = "pauli" if "pauli_devices" in report else "parity"
    devices = report.get(f"{engine}_devices", {})
    if spread := [f"{count} of {format_bytes(size)}" for size, count in devices.items() if count and count > 1]:
        lines += ["", f"Spread over several devices, the {engine} engine takes {', or '.join(spread)}"]
    elif devices and not any(devices.values()):
        lines += ["", f"No number of devices of {format_bytes(max(devices))} holds the {engine} engine's run"]
    if "largest_chi" in report:
        found = [f"{name} {'any' if chi == MAX_CHI else chi or 'none'}" for name, chi in report["largest_chi"].items()]
        lines += ["", f"Largest χ in {format_bytes(report['memory_bytes'])}: {', '.join(found)}"]
    if (terms := report.get("largest_max_terms")) is not None:
        fitting = "any" if terms == MAX_TERMS else f"{terms:,}" if terms else "none"
        lines += ["", f"Largest --max-terms in {format_bytes(report['memory_bytes'])}: {fitting}"]
    return "\n".join(lines)


def _gigabytes(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e11 else f"{size / 1e9:.2f} GB" if size >= 1e8 else format_bytes(size)
