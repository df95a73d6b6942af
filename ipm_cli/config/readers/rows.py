"""The rows of a CSV file that are not data: remarks, units and summaries."""

import re
from collections.abc import Iterable, Iterator, Sequence

from ipm_cli.base.errors import Fault, InputError
from ipm_cli.config.readers.numerals import is_numeral
from ipm_cli.config.readers.text import printable

Row = tuple[int, list[str]]  # a line's number, and its cells

LIKE_DATA = re.compile(r"[-+−<>~.,]*\d|#?(n/?a|nan|null|none|[-+]?inf(inity)?|[-–?]+)$", re.I)
_SPREADSHEET_ERROR = re.compile(r"#(N/[ABD]|NV|Н/Д|NAME\?|[¡¿]?[A-ZÀ-ÝА-Я/0_]+[!?])")
_SYMBOL = (
    "[kcdmµμunhMG]?(?:m|g|s|[lL]|mol|Pa|bar|N|J|W|K|Hz|S|V|t)|h|hr|min|sec|d|day|yr|year|ft|in|mi"
    "|hrs|mins|secs|cms|cumecs?|mAOD|mAHD|masl|UTC|GMT|TS|RN|(?i:(?:yyyy|dd|mm|hh)[-/.: ymdhs]+)"
    "|lb|psi|cfs|mph|kph|kn|pp[mbt]|veh|vehicles|cars|[°º][CF]?|deg[CF]?|%|‰"
    "|met(?:er|re)s?|feet|(?:second|minute|hour|day|year)s?"
)
_NO_UNIT = {"", "-", "–"}
_POWER = r"(?:\^?[-−]?\d|⁻?[¹²³])?"
_UNIT = re.compile(rf"[(\[].*[)\]]|(?:1/)?(?:{_SYMBOL}){_POWER}(?:[ /·*.]+(?:{_SYMBOL}){_POWER})*")
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum|mean|average|avg|median|variance|minimum|maximum"
    r"|st(an)?d(ard)? ?(dev(iation)?|err(or)?)?|summe|gesamt|mittelwert|durchschnitt"
    r"|somme|moyenne|suma|promedio|totale|totaal|gemiddelde|итого|среднее"
)
_MAYBE_SUMMARY = re.compile(rf"({_SUMMARY.pattern}|max|min|count|sd|range)\b.*")


def is_remark(cells: list[str]) -> bool:
    """Whether a row begins with #. A spreadsheet's #N/A, or #### beside other cells, is data."""
    too_narrow = len(cells) > 1 and re.fullmatch("###+", cells[0]) and is_numeral(cells[-1])
    return cells[0].startswith("#") and not (too_narrow or _SPREADSHEET_ERROR.fullmatch(cells[0]))


def is_units(cells: list[str], positions: Iterable[int]) -> bool:
    """Whether a row has units in these columns. Any other word may stand for a lost value."""
    if len(cells) > 2 and all(re.fullmatch(r"\d+[sdn]", cell) for cell in cells):
        return True  # the widths and types of the columns, in the tables of the USGS
    if any(re.match(r"[-+−.,]*\d(?!/\D)", cell) for cell in cells):
        return False
    if len(cells) > 1 and set(cells) <= _NO_UNIT:
        return True
    named = [cells[at] for at in positions if at < len(cells) and cells[at] not in _NO_UNIT]
    return bool(named) and all(len(cell) < 40 and _UNIT.fullmatch(cell) for cell in named)


def _words(label: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", label.lower()))


def _label(cells: list[str]) -> str:
    return next(cell for cell in cells if cell)


def summaries(rows: Sequence[Row], positions: Sequence[int]) -> dict[int, InputError]:
    """The error for each line that sums up the others.

    Where the first column counts or dates the rows, words at its end mark summaries in any
    language. Elsewhere only well-known words do.
    """
    counted = [i for i, (_, cells) in enumerate(rows) if cells[0][:1].isdigit()]
    is_index = 0 not in positions and counted[:2] == [0, 1]
    found = {}
    for index, (line, cells) in enumerate(rows):
        if LIKE_DATA.match(label := _label(cells)):
            continue
        if (_MAYBE_SUMMARY if is_index else _SUMMARY).fullmatch(_words(label)):
            fault = Fault(f'"{label[:40]}" marks a summary, not data', "Remove the row.")
        elif is_index and index > counted[-1] and cells[0]:
            problem = f'"{label[:40]}" follows rows with numbers or dates, as a summary does'
            fault = Fault(problem, "Remove the row, or label it like the others if it is data.")
        else:
            continue
        found[line] = InputError(fault)
    return found


def possible_summaries(rows: Sequence[Row], positions: Sequence[int]) -> Iterator[str]:
    """Notes on rows that are read, though they look like summaries."""
    labels = ((line, _label(cells)) for line, cells in rows if not _label(cells)[0].isdigit())
    for line, label in labels:
        if _MAYBE_SUMMARY.fullmatch(_words(label)):
            yield printable(
                f'line {line}: "{label[:40]}" is read as data. If it is a summary, remove the row.'
            )
            break
    *above, (line, last) = rows
    if len(above) > 1 and 0 not in positions and not last[0] and all(c[0] for _, c in above):
        yield f"line {line} alone has no label, and is read as data. If it is a summary, remove it."
