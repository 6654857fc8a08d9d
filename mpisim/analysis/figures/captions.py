"""The words on a figure. The title has what its curves share, and the legend what sets each apart."""

import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from mpisim.analysis.figures.style import literal
from mpisim.common.text import shortened
from mpisim.run.labels import label_words, marked
from mpisim.run.result import Run
from mpisim.settings import operators

_LONGEST_ON_AN_AXIS = 24  # characters of an observable
_CHARACTERS_PER_INCH = 13
_NO_BREAK = "\N{NO-BREAK SPACE}"
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


class Captions(NamedTuple):
    title: str
    legends: list[str]  # one for each curve; that of a lone curve is empty


def captions(runs: Sequence[Run]) -> Captions:
    return group_captions([[run] for run in runs])


def run_title(run: Run, hidden: Sequence[str] = ()) -> str:
    """The title of a figure that shows one run, and has no legend for it."""
    return marked(group_captions([[run]], hidden).title, [run])


def group_captions(groups: Sequence[Sequence[Run]], hidden: Sequence[str] = ()) -> Captions:
    """The captions of curves that each stand for a set of runs which differ only in the `hidden` settings."""
    firsts = [group[0] for group in groups]
    words = label_words([run.config for run in firsts], hidden)
    if "observable" not in hidden and observable_name(firsts) is None:
        words = list(map(_with_observable, words, firsts))
    words = [list(map(_with_minus_signs, own)) for own in _with_differing_terms(words, firsts)]
    shared = [word for word in words[0] if all(word in own for own in words)]
    legends = [", ".join(word for word in own if word not in shared) for own in words]
    if len(groups) > 1:  # a curve may differ only by a setting that it lacks
        legends = [legend or f"run {run.index}" for legend, run in zip(legends, firsts)]
    return Captions(", ".join(shared), [literal(marked(*pair).strip()) for pair in zip(legends, groups)])


def seed_captions(sets: Sequence[Sequence[Run]]) -> Captions:
    """The captions of sets of runs that differ only in their seed, with the number of seeds."""
    counts = [len({run.config.seed for run in seeds}) for seeds in sets]
    words = [f"{count} seed{'s' * (count > 1)}" for count in counts]
    title, legends = group_captions(sets, hidden=("seed",))
    if len(set(counts)) == 1:
        return Captions(", ".join(filter(None, [title, words[0]])), legends)
    return Captions(title, [f"{legend}, {count}" for legend, count in zip(legends, words)])


def _with_minus_signs(word: str) -> str:
    """Sets a sum such as H=- 0.7 X - ZZ as H=−0.7 X − ZZ."""
    return word.replace("=- ", "=−").replace(" - ", " − ")


def _with_observable(words: list[str], run: Run) -> list[str]:
    """Adds an observable that the axis cannot name, unless the label has it."""
    start = run.config.observable[:_LONGEST_ON_AN_AXIS]
    if any(word.startswith(start) for word in words):
        return words
    return [*words, f"O={shortened(run.config.observable, 40)}"]


def _with_differing_terms(words: list[list[str]], runs: Sequence[Run]) -> list[list[str]]:
    """Splits long Hamiltonians into what they share and what differs, which a label's cut would hide."""
    texts = [run.config.hamiltonian or "" for run in runs]
    if not all(texts) or len(set(texts)) == 1 or max(map(len, texts)) <= _LONGEST_ON_AN_AXIS:
        return words
    sums = [operators.parse(text) for text in texts]
    shared = set.intersection(*map(set, sums))
    differing = [[term for term in terms if term not in shared] for terms in sums]
    parts = [operators.spell(terms) if terms else "0" for terms in differing]
    if not shared or max(map(len, parts)) > _LONGEST_ON_AN_AXIS:
        return words
    common = shortened(operators.spell([term for term in sums[0] if term in shared]))
    others = [[word for word in own if not word.startswith("H=")] for own in words]
    return [[*own, f"H={common} + V", f"V={part}"] for own, part in zip(others, parts)]


def observable_name(runs: Sequence[Run]) -> str | None:
    """The runs' observable as an axis shows it, such as X₈Y₉, or Z if only the site differs. Else it is None."""
    observables = {run.config.observable for run in runs}
    if len(observables) == 1 and len(observable := min(observables)) <= _LONGEST_ON_AN_AXIS:
        return re.sub(r"(?<=[XYZ])\d+( (?=[XYZ]))?", lambda site: site[0].strip().translate(_SUBSCRIPTS), observable)
    letters = {observable.rstrip("0123456789") for observable in observables}
    return min(letters) if letters in ({"X"}, {"Y"}, {"Z"}) else None


def quantity_label(runs: Sequence[Run], quantity: str) -> str:
    """An axis's label, which names the observable. `quantity` is a recorded one, or a symbol such as S(ω)."""
    name = observable_name(runs)
    if quantity == "expectation":
        return f"⟨{name}(t)⟩" if name and " " not in name else f"⟨{name or 'O(t)'}⟩"
    symbol = {"c": "C(t)", "correlation": "C(r,t)"}.get(quantity, quantity)
    return f"{symbol} of {name}" if name else symbol


def add_title(figure: Figure, *parts: str) -> None:
    """Titles a figure with those of the parts that are not empty. The figure grows if that takes several lines."""
    lines = wrapped(": ".join(filter(None, parts)), figure.get_figwidth())
    figure.set_figheight(figure.get_figheight() + 0.17 * lines.count("\n"))
    figure.suptitle(literal(lines), fontsize="medium")


def wrapped(text: str, inches: float) -> str:
    """Breaks the lines between two settings, and within one only if it is too long for a line."""
    glued = re.sub(r"(?<![,:]) ", _NO_BREAK, text)
    return textwrap.fill(glued, int(_CHARACTERS_PER_INCH * inches), break_on_hyphens=False).replace(_NO_BREAK, " ")
