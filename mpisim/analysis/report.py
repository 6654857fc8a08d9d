"""One self-contained HTML page with every table and figure that applies."""

import base64
import io
from collections.abc import Iterator, Sequence
from html import escape
from importlib.metadata import version

import numpy as np

from mpisim.analysis import diagnostics
from mpisim.analysis.choice import chosen
from mpisim.analysis.convergence import chi_convergence, chi_series, has_bethe_limit, refinement_series
from mpisim.analysis.mpf import multi_product
from mpisim.analysis.runs import fineness, same_physics, with_exact_twins
from mpisim.analysis.spectrum import has_structure_factor
from mpisim.analysis.spreading import best_weights, front, has_weights
from mpisim.analysis.transport import diffusion, has_energy
from mpisim.analysis.views import FIGURES, figure, require_matplotlib
from mpisim.analysis.zne import scale_sets, with_noiseless_twins
from mpisim.common.errors import InputError
from mpisim.common.grouping import by_key
from mpisim.common.text import Row, columns, format_cell, with_error
from mpisim.run.description import is_network
from mpisim.run.labels import lattice_labels
from mpisim.run.result import Run
from mpisim.run.summary import advice, for_display, summary
from mpisim.settings.config import Config
from mpisim.settings.limits import MAX_RUNS
from mpisim.settings.parsing import NOISE_CHANNELS

_MOST_ROWS, _MOST_FIGURES, _MOST_CURVES = 200, 6, 12
_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff }
body { max-width: 76rem; margin: 2rem auto; padding: 0 1rem }
h1 { overflow-wrap: anywhere } h2 { border-bottom: 1px solid #ccc; margin-top: 2.5rem }
nav a { margin-right: 1rem; color: #0072b2; display: inline-block }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .2rem .6rem; border-bottom: 1px solid #e2e2e2 }
td.short { white-space: nowrap } td.prose { min-width: 13rem } th { background: #f3f3f3 }
figure { margin: 1rem 1rem 1rem 0; display: inline-block; vertical-align: top; max-width: 100% } img { max-width: 100% }
figcaption, .note { color: #555; font-size: 13px }
@media print, (max-width: 76rem) {
  table { font-size: 11px } th, td { padding: .2rem .3rem } td.short { white-space: normal }
  td.prose { min-width: 7rem }
}
"""


def html_report(runs: Sequence[Run], title: str = "mpisim results", *, refinements: bool = False) -> str:
    """One self-contained HTML page, as text, with every table and figure that applies to `runs`.

    A target is shown by its answer alone, unless `refinements` is set.
    """
    require_matplotlib()
    shown = chosen(runs, refinements)
    sections = {name: body for name, parts in _sections(shown) if (body := "\n".join(filter(None, parts)))}
    links = " ".join(f'<a href="#s{index}">{name}</a>' for index, name in enumerate(sections))
    content = "\n".join(f'<h2 id="s{index}">{name}</h2>\n{body}' for index, (name, body) in enumerate(sections.items()))
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title><style>{_CSS}</style></head>\n"
        f"<body><h1>{escape(title)}</h1><p>Report by mpisim {version('mpisim')}</p>\n"
        f"<nav>{links}</nav>\n{content}\n</body></html>\n"
    )


def _sections(runs: list[Run]) -> Iterator[tuple[str, list[str]]]:
    started = [run for run in runs if run.layers]
    models = same_physics(started)
    by_lattice = list({run.config.graph: [run] for run in started if run.config.graph.size <= 1000}.values())
    remedies = [f"<p>{escape(line)}</p>" for line in advice(runs)]
    yield "Models", [_table(_models(runs)), *_figures("lattice", by_lattice)]
    yield "Runs", [_table(for_display(summary(runs))), *remedies]
    yield "C(t)", _figures("correlation", _comparable(models))
    yield "Expectation values", _figures("expectation", [[run for run in started if run.config.state]])
    yield "Disorder average", _figures("average", [[run for run in started if run.config.disorder]], paged=False)
    series = [with_exact_twins(group, started) for group in refinement_series(started)]
    rows = list(map(_convergence_row, chi_convergence(started)))
    yield "Convergence", [_table(rows), *_figures("convergence", series, paged=False)]
    if formulas := multi_product(started, refinements=True):
        yield "Multi-product formulas", [_table(list(map(_formula_row, formulas))), _figure("mpf", started)]
    scaled = [with_noiseless_twins(noisy, started) for noisy in scale_sets(started)]
    yield "Zero-noise extrapolation", _figures("zne", scaled, paged=False)

    mapped = list(filter(has_weights, started))
    best = [_longest_and_finest(group, "weight") for group in same_physics(mapped)]
    yield "Light cone", _figures("lightcone", [[run] for run in best])
    extremes = [[group[-1], group[0]] for group in chi_series(mapped)]
    yield "Difference field", _figures("difference", extremes)
    if mapped:
        quantity = best_weights(mapped)
        curves = _figures("spreading", [best], quantity=quantity)
        yield "Spreading", [_note(f"From {quantity}."), _table(front(mapped, quantity)), *curves]

    profiled = same_physics(run for run in started if np.isfinite(run["correlation"]).any())
    yield "C(r,t)", _figures("profile", [[_longest_and_finest(group, "correlation")] for group in profiled])
    correlated = same_physics(run for run in started if np.isfinite(run["connected"]).any())
    finest = [[_longest_and_finest(group, "connected")] for group in correlated]
    yield "Connected correlations", _figures("connected", finest)
    yield "Energy diffusion", [_table(diffusion(started)), *_figures("diffusion", [list(filter(has_energy, started))])]
    yield "Spectral function", _figures("spectrum", _comparable(models))
    transformed = same_physics(filter(has_structure_factor, started))
    finest = [[_longest_and_finest(group, "correlation")] for group in transformed]
    yield "Structure factor", _figures("structure-factor", finest)

    networks = [run for run in started if is_network(run.config)]
    if networks:
        yield "BP traps", [_table(diagnostics.trap_inventory(networks)) or "<p>No layer was suspect.</p>"]
        yield "Diagnostics", [_table(diagnostics.thresholds(networks)), *_figures("diagnostics", [networks])]
    yield "Time, memory and ranks", [_figure(name, started) for name in ("timing", "memory", "timeline")]


def _convergence_row(found: Row) -> Row:
    """The finest run and its last change. The figure has the other runs."""
    sizes, values = found["sizes"], found["values"]
    row: Row = {name: found[name] for name in ("settings", "quantity", "t")}
    ends = dict.fromkeys(f"{size:g}" for size in (sizes[0], sizes[-1]))
    row["refined"] = f"{found['varied']} {' to '.join(ends)}"
    row["finest run"] = with_error(values[-1], found["errors"][-1])
    row["last change"] = f"{values[-1] - values[-2]:.1e}"
    row["exact"] = with_error(found["exact"], found["exact_error"])
    notes = [found["note"]]
    if found["chi_star"] is not None:
        notes.insert(0, f"settled from {found['chi_star']:g}")
    if has_bethe_limit(found):
        notes.append(f"its own limit is {with_error(found['extrapolated'], found['uncertainty'])}")
    return row | {"note": "; ".join(filter(None, notes))}


def _formula_row(found: Row) -> Row:
    row: Row = {name: found[name] for name in ("settings", "t", "steps")}
    row |= {"c": with_error(found["c"], found["c_error"]), "Trotter residual": f"{found['residual']:.2g}"}
    return row | {"warning": found["warning"]}


def _longest_and_finest(runs: list[Run], quantity: str) -> Run:
    return max(runs, key=lambda run: (np.isfinite(run[quantity]).sum(), fineness(run)))


def _models(runs: list[Run]) -> list[Row]:
    lattices = lattice_labels([run.config for run in runs])
    numbers = by_key((tuple(_model(run.config, name).items()), run.index) for run, name in zip(runs, lattices))
    return [{"runs": indices} | dict(model) for model, indices in numbers.items()]


def _model(config: Config, lattice: str) -> Row:
    if config.gates:
        evolution = f"the circuit {config.circuit}"
    else:
        field = "by site" if config.site_fields else f"{config.field:g}"
        coupling = "by bond" if any(j is not None for j in config.graph.couplings or ()) else f"{config.coupling:g}"
        ising = f"−J ΣXX − h ΣZ − g ΣX, J = {coupling}, h = {field}, g = {config.longitudinal_field:g}"
        evolution = f"H = {(config.hamiltonian or ising)[:200]}; dt = {config.dt:g}, order {config.order}"
    further = ("disorder", "coupling_schedule", "field_schedule", *NOISE_CHANNELS)
    evolution += "".join(f"; {name} {getattr(config, name)}" for name in further if getattr(config, name))
    evolution += f"; noise_scale {config.noise_scale:g}" if config.noise_scale != 1 else ""
    return {
        "lattice": f"{lattice}, {config.graph.size} sites",
        "evolution": evolution,
        "observable": config.observable[:200],
        "state": (config.state or "")[:200],
    }


def _comparable(models: list[list[Run]]) -> list[list[Run]]:
    """A figure for each model that has several runs, and one for all the others."""
    singles = [group[0] for group in models if len(group) == 1]
    return [*(group for group in models if len(group) > 1), singles]


def _figures(name: str, groups: Sequence[Sequence[Run]], paged: bool = True, **options: str) -> list[str]:
    size = _MOST_CURVES if paged else MAX_RUNS
    pages = [group[start : start + size] for group in groups for start in range(0, len(group), size)]
    parts = [_figure(name, page, **options) for page in pages[:_MOST_FIGURES]]
    if left_out := len(pages) - len(parts):
        parts.append(_note(f"{left_out} more such figures: select their runs, as with --grid or --chi."))
    return parts


def _figure(name: str, runs: Sequence[Run], **options: str) -> str:
    try:
        drawn = figure(name, runs, refinements=True, **options)
    except InputError as error:
        return _note(f"No {name} figure: {error}.") if runs else ""
    image, caption = io.BytesIO(), escape(FIGURES[name][1])
    drawn.savefig(image, format="png", dpi=150, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    width = round(88 * drawn.get_figwidth())
    return f'<figure><img src="{source}" width="{width}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'


def _table(rows: Sequence[Row]) -> str:
    if not rows:
        return ""
    names = [name for name in columns(rows) if any(format_cell(row.get(name)) for row in rows)]

    def cell(text: str) -> str:
        if len(text) < 24:
            return f'<td class="short">{escape(text)}</td>'
        return f'<td class="prose">{escape(text)}</td>' if len(text) > 48 else f"<td>{escape(text)}</td>"

    head = "".join(f"<th>{escape(name)}</th>" for name in names)
    lines = ["".join(cell(format_cell(row.get(name))) for name in names) for row in rows[:_MOST_ROWS]]
    body = "\n".join(f"<tr>{line}</tr>" for line in lines)
    more = _note(f"{len(rows) - _MOST_ROWS} more rows are not shown.") if len(rows) > _MOST_ROWS else ""
    return f'<div class="table"><table><tr>{head}</tr>\n{body}</table></div>{more}'


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'
