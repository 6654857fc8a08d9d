"""Text with one bond on a line. The work is in telling bonds from headers, titles and counts."""

from dataclasses import replace
from itertools import pairwise

from mpisim.settings.graphs.columns import Columns, coupling_attribute, find_columns, site_columns
from mpisim.settings.graphs.commas import is_number, with_points
from mpisim.settings.graphs.graph import GraphBuilder, is_numeric, listed
from mpisim.settings.graphs.lines import Line
from mpisim.settings.graphs.objects import add_if_matrix, note_ignored
from mpisim.settings.sheets import counts_rows

_SETTLE = "If it is a bond, put the header i,j above it; if not, delete it"


def add_table(builder: GraphBuilder, lines: list[Line]) -> None:
    rows = [line for line in lines if line.cells]
    _drop_empty_columns(rows)
    header, rows = _take_header(builder, rows)
    if header is None and rows:
        header = _commented_header(lines, rows[0])
    if _add_if_matrix(builder, header, rows):
        return
    if header is None and rows:
        rows = _without_numeric_header(builder, _without_counts(builder, rows))
        _doubt_a_running_index(builder, rows)
    columns, width = _columns(builder, header, rows)
    ignored = set(columns.ignored)
    if columns.coupling is not None:
        rows = with_points(builder, rows, [columns.coupling])
    for row in rows:
        cells = row.cells + [""] * (width - len(row.cells))
        if len(row.cells) < 2 or len(cells) > width:
            raise builder.error(row.place, _wrong_width(header))
        strength: object = None if columns.coupling is None else cells[columns.coupling]
        if row.attributes and not strength:
            with builder.blaming(row.place):
                strength = coupling_attribute(row.attributes, ignored)
        builder.add(cells[columns.first], cells[columns.second], strength, row.place)
    note_ignored(builder, ignored)


def _wrong_width(header: Line | None) -> str:
    if header:
        return f"its cells do not match the header on line {header.number}; write decimals with a point"
    return "expected two sites and optionally J, with a point for decimals. Further columns need a header"


def _drop_empty_columns(rows: list[Line]) -> None:
    """Drops the columns that a spreadsheet or aligning tabs left empty. A title need not have them."""
    full = [row for row in rows if sum(map(bool, row.cells)) > 1]
    used = {index for row in full for index, cell in enumerate(row.cells) if cell}
    for row in full:
        row.cells = [cell for index, cell in enumerate(row.cells) if index in used]


def _is_numbered(row: Line) -> bool:
    """Whether it looks like a bond between numbered sites. pandas' header ",0,1" does not."""
    return bool(row.cells[0]) and (any(map(is_numeric, row.cells[:2])) or sum(map(is_number, row.cells)) > 1)


def _take_header(builder: GraphBuilder, rows: list[Line]) -> tuple[Line | None, list[Line]]:
    """The header if there is one, and the rows after it. Titles above it are skipped."""
    first = next((index for index, row in enumerate(rows) if _is_numbered(row)), None)
    if first is None or first > len(rows) / 2 + 2:
        first = _first_named_bond(builder, rows)
    leading, rows = rows[:first], rows[first:]
    for above, below in pairwise(leading):
        if len(above.cells) == len(below.cells) <= 3 and set(above.cells[:2]) & set(below.cells[:2]) - {""}:
            raise builder.error(above.place, "this looks like a bond between named sites, but later sites are numbered")
    header = leading[-1] if leading and rows and _is_header(leading[-1], rows) else None
    if titles := [row.place for row in leading if row is not header]:
        builder.notes.append(f"skipped as a title: {listed(titles)}")
    if header:
        builder.notes.append(f"read as the header: {header.place}")
    return header, rows


def _is_header(line: Line, rows: list[Line]) -> bool:
    width = max(len(row.cells) for row in rows)
    return site_columns(line.cells) is not None or len(line.cells) == width or (width > 3 and len(line.cells) > 2)


def _first_named_bond(builder: GraphBuilder, rows: list[Line]) -> int:
    """Among named sites, a line is a bond for sure if another line names one of its sites."""
    for index, row in enumerate(rows):
        later = {cell for other in rows[index + 1 :] for cell in other.cells if not is_numeric(cell)}
        if len(row.cells) > 1 and (row.attributes is not None or later & set(row.cells) - {""}):
            return index
        if site_columns(row.cells) is not None:
            return index + 1
        if len(row.cells) == 2 or (len(row.cells) == 3 and is_number(row.cells[2])):
            raise builder.error(row.place, f"this could be a bond or a header. {_SETTLE}")
        if index > 20:
            break
    return len(rows)


def _commented_header(lines: list[Line], first: Line) -> Line | None:
    """The header in a comment above the first row, where NumPy writes it, or None."""
    above = [line for line in lines if line.number < first.number]
    names = above[-1].comment.replace(",", " ").replace(";", " ").split() if above else []
    if len(names) != len(first.cells) or site_columns(names) is None:
        return None
    return Line(above[-1].number, above[-1].text, names)


def _add_if_matrix(builder: GraphBuilder, header: Line | None, rows: list[Line]) -> bool:
    if header is None:
        return _add_if_square(builder, rows)
    numbers = [str(number) for number in range(len(rows))]
    is_labelled = [row.cells[0] for row in rows] == numbers == header.cells[1:]  # by pandas
    return is_labelled and _add_if_square(builder, [replace(row, cells=row.cells[1:]) for row in rows])


def _add_if_square(builder: GraphBuilder, rows: list[Line]) -> bool:
    size = len(rows)
    is_square = all(len(row.cells) == size and all(map(is_number, row.cells)) for row in rows)
    is_no_list = size > 3 or (size == 3 and is_square and all(rows[i].cells[i] == "0" for i in range(3)))
    if is_square and is_no_list:
        rows = with_points(builder, rows, range(size))
    return add_if_matrix(builder, [row.cells for row in rows])


def _without_counts(builder: GraphBuilder, rows: list[Line]) -> list[Line]:
    """Drops a first line with the numbers of sites and of lines, as Gset and D-Wave's tools write it."""
    first, rest = rows[0], rows[1:]
    ends = [cell for row in rest for cell in row.cells[:2]]
    if len(first.cells) != 2 or not rest or not all(cell.isdecimal() for cell in (*first.cells, *ends)):
        return rows
    sites, count = map(int, first.cells)
    highest, all_weighted = max(map(int, ends)), all(len(row.cells) == 3 for row in rest)
    if highest > sites or len(set(ends)) > sites:
        return rows
    if count == len(rest) and all_weighted:
        builder.notes.append(f"read as the counts of sites and lines: {first.place}")
        return rest
    if count == len(rest) or (all_weighted and len(rest) > 1):
        doubt = f"this could be a bond, or the counts of sites and lines, of which {len(rest)} follow"
        raise builder.error(first.place, f"{doubt}. {_SETTLE}")
    return rows


def _without_numeric_header(builder: GraphBuilder, rows: list[Line]) -> list[Line]:
    """Drops a header 0, 1, 2, which pandas writes unless its columns have names."""
    first, rest = rows[0], rows[1:]
    is_separated = any(mark in first.text for mark in ",;\t") and ", " not in first.text
    if not rest or not is_separated or first.cells != ["0", "1", "2"][: len(first.cells)]:
        return rows
    repeated = any({*row.cells[:2]} == {"0", "1"} for row in rest) and len(first.cells) == 3
    over_floats = all(len(row.cells) == len(first.cells) and not row.cells[0].isdecimal() for row in rest)
    if repeated or over_floats:
        builder.notes.append(f"read as pandas' header: {first.place}")
        return rest
    builder.doubts.append(f"{first.place} is read as a bond, but it could be pandas' header. {_SETTLE}")
    return rows


def _doubt_a_running_index(builder: GraphBuilder, rows: list[Line]) -> None:
    if len(rows) < 3 or not all(len(row.cells) == 3 and all(map(str.isdecimal, row.cells)) for row in rows):
        return
    counts_up = [int(row.cells[0]) for row in rows] == list(range(len(rows)))
    if counts_up and len({row.cells[2] for row in rows}) > 2:
        readings = "the columns could be i, j, J or index, i, j"
        doubt = f"the first column counts up, so {readings}; add a header that says which"
        if any(row.cells[0] == row.cells[1] for row in rows):
            raise builder.error(rows[0].place, doubt)
        builder.doubts.append(f"{doubt}. They are read as i, j, J")


def _columns(builder: GraphBuilder, header: Line | None, rows: list[Line]) -> tuple[Columns, int]:
    """Returns the columns of the sites and of J, and the number of cells on a full line."""
    if header is None:
        return Columns(), 3
    names = header.cells
    if len(names) + 1 == max(len(row.cells) for row in rows):
        if not counts_rows([row.cells[0] for row in rows]):
            raise builder.error(header.place, "the header lacks the name of one column; name it J, or index")
        names = ["", *names]  # as pandas prints a table, and R saves one
    with builder.blaming(header.place):
        return find_columns(names), len(names)
