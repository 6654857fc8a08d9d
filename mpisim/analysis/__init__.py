"""Tables and figures from a results file. Nothing here needs MPI or a GPU, and only figures need matplotlib.

Each function takes runs: `open_results(path)`, a selection from it, or a list. A table is a list of dictionaries.
"""

from mpisim.analysis.convergence import chi_convergence
from mpisim.analysis.diagnostics import thresholds, trap_inventory
from mpisim.analysis.disorder import disorder_average, drawn_disorder, hamiltonian_terms
from mpisim.analysis.export import export_csv
from mpisim.analysis.mpf import mpf_coefficients, multi_product
from mpisim.analysis.report import html_report
from mpisim.analysis.spectrum import spectral_function, structure_factor
from mpisim.analysis.spreading import difference_field, front, spreading
from mpisim.analysis.transport import correlation_profile, diffusion, energy_spread
from mpisim.analysis.views import figure
from mpisim.analysis.zne import zero_noise
from mpisim.common.text import format_table
from mpisim.run.summary import summary

__all__ = [
    "chi_convergence",
    "correlation_profile",
    "difference_field",
    "diffusion",
    "disorder_average",
    "drawn_disorder",
    "energy_spread",
    "export_csv",
    "figure",
    "format_table",
    "front",
    "hamiltonian_terms",
    "html_report",
    "mpf_coefficients",
    "multi_product",
    "spectral_function",
    "spreading",
    "structure_factor",
    "summary",
    "thresholds",
    "trap_inventory",
    "zero_noise",
]
