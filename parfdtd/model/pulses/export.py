"""A spectrometer's text export: a column of times, and one or more of signals."""

import re
import unicodedata
from itertools import zip_longest

from parfdtd.errors import InputError
from parfdtd.model.base import show
from parfdtd.model.fitting.columns import ABSCISSAS, parse_title
from parfdtd.model.pulses.record import Record, choose, ordered
from parfdtd.model.rows import Column, Line, as_numbers, is_number, read_rows

_PREFIXES = {"f|femto": 1e-15, "p|pico": 1e-12, "n|nano": 1e-9, "μ|u|micro": 1e-6, "m|milli": 1e-3, "": 1.0}
_TIME = re.compile(r"\W*(?:t|(?:\w+[ _])?(?:time|delay)(?:abs|rel|axis)?|zeit|temps|tiempo)(?![a-z])", re.IGNORECASE)
_COUNTER = re.compile(r"(?:#|i|index|idx|no\.?|nr\.?|row|point)", re.IGNORECASE)
_STAGE = re.compile(r"[\s_/(\[][mμµu]m[)\]]?$", re.IGNORECASE)


def unit_in(title: str) -> float | None:
    """The unit of time that ends a title, in seconds. A title with a scale, like "t (1e-12 s)", has none."""
    title = unicodedata.normalize("NFKC", title).lower().strip(" )]}>")
    if re.search(r"(?<![a-z])\d", title):
        return None
    for prefix, factor in _PREFIXES.items():
        if re.search(rf"(?:^|[\s_/(\[{{<,:=])(?:{prefix})(?:s|secs?|seconds?)$", title):
            return factor
    return None


def read_export(
    path: str, column: str | int | None, time_column: str | int | None, unit: float | None, reference: bool
) -> Record:
    heading, rows = read_rows(path)
    titles = _titles(_above_data(path, heading), max(len(row.cells) for row in rows))
    if time_column is not None:
        times = [choose(path, "time_column", time_column, titles)]
    else:
        times = [n for n, title in titles.items() if _TIME.match(title)]
        times = times or [n for n, title in titles.items() if unit_in(title)] or [1]
    numeric = {n for row in rows[:: max(1, len(rows) // 50)] for n, cell in enumerate(row.cells, 1) if is_number(cell)}
    others = {n: titles[n] for n in sorted(numeric) if n not in times and not _COUNTER.fullmatch(titles[n])}
    if not others:
        raise InputError(f"{path}: none of {show(list(titles.values()))} is a signal; set time_column and column")
    signal = choose(path, "column", column, others, reference)
    time = max((n for n in times if n < signal), default=times[0])
    factor = _time_unit(path, titles[time], heading, unit)
    table = as_numbers(path, rows, {"time": Column(time - 1, factor), "signal": Column(signal - 1, 1.0)})
    record = ordered(table[0], table[1], path, [row.number for row in rows])
    notes = [f"takes the column {show(titles[signal])}"] * (column is None and len(others) > 1)
    if time_column is None and len(titles) > 2 and (len(times) > 1 or not _TIME.match(titles[time])):
        notes.append(f"takes time from column {time}; time_column chooses another")
    return record._replace(name=titles[signal], notes=tuple(notes))


def _above_data(path: str, heading: list[Line]) -> list[Line]:
    """Without rows that are commented out. A number below the titles belongs to a broken row."""
    heading = [line for line in heading if sum(map(is_number, line.cells)) < 2]
    broken = None
    for line in reversed(heading):
        if any(map(is_number, line.cells)):
            broken = line
        elif len(line.cells) > 1 and any(map(_TIME.match, line.cells)):
            if broken:
                raise InputError(
                    f"{path}, line {broken.number}: {show(broken.cells)} is not a row of numbers; mend or remove it"
                )
            break
    return heading


def _titles(heading: list[Line], width: int) -> dict[int, str]:
    """By column, from 1: the last line above the numbers, or the last two if the units have their own."""
    lines = []
    for line in heading:
        cells = line.cells
        if len(cells) != width:  # titles are not always set apart as the numbers are
            cells = [cell.strip() for cell in re.split(r"[,;\t]|\s{2,}|(?<=[)\]])\s", ";".join(cells)) if cell.strip()]
        if len(cells) != width and _TIME.match(text := " ".join(line.cells)):
            words = [word.rstrip(",;") for word in text.split()]
            ends = [n for n in range(1, min(len(words), 5)) if unit_in(" ".join(words[:n]))]
            cells = [" ".join(words[: ends[0]]), " ".join(words[ends[0] :])] if ends and width == 2 else cells
        if any(re.search(r"\w", cell) for cell in cells):
            lines.append(cells)
    names, units = ([], [], *lines)[-2:]
    if (
        len(names) == width
        and len(units) <= width
        and any(map(_TIME.match, names))
        and not any(map(_TIME.match, units))
    ):
        titles = [f"{name} ({unit})" if unit else name for name, unit in zip_longest(names, units, fillvalue="")]
    else:
        titles = units if len(units) == width else [""] * width
    return dict(enumerate(titles, 1))


def _time_unit(path: str, title: str, heading: list[Line], given: float | None) -> float:
    if parse_title(title)[0] in ABSCISSAS or _STAGE.search(title):
        raise InputError(f"{path}: the column {show(title)} is not a time; export the pulse against its delay in time")
    stated = unit_in(title)
    for line in heading:
        if remark := re.fullmatch(r"(?:time|delay)[ _]?units?\W+(\w+)\W*", " ".join(line.cells), re.IGNORECASE):
            stated = stated or unit_in(remark[1])
    if stated and given and abs(stated / given - 1) > 1e-9:
        raise InputError(f"{path}: its time is in units of {stated:g} s, but time_unit is {given:g} s; remove that key")
    if not (unit := stated or given):
        column = f"the column {show(title)}" if title else "its time"
        raise InputError(f'{path}: it does not state the unit of {column}; give that, like time_unit = "ps"')
    return unit
