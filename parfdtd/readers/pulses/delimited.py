"""A spectrometer's text export: one or more columns of signals, against a column of times or at a given step."""

import logging
import re
import unicodedata
from itertools import pairwise, zip_longest

import numpy as np

from parfdtd.errors import InputError
from parfdtd.readers.files import read_text
from parfdtd.readers.numerals import read_columns, refuse_split_thousands
from parfdtd.readers.pulses.record import FEWEST_SAMPLES, MOST_SAMPLES, Record, TimeKeys, choose, ordered
from parfdtd.readers.rows import RowBlock, TextLine, is_number, is_numeral, refuse_rivals, split_blocks
from parfdtd.readers.tables.titles import ABSCISSAS, parse_title
from parfdtd.schema.base import show

log = logging.getLogger(__name__)

_MOST_BYTES = 256 * 2**20
_MOST_LINES = 2 * MOST_SAMPLES  # every other one may be empty
_PREFIXES = {"f|femto": 1e-15, "p|pico": 1e-12, "n|nano": 1e-9, "μ|u|micro": 1e-6, "m|milli": 1e-3, "": 1.0}
_TIME = re.compile(r"\W*(?:t|(?:\w+[ _])?(?:time|delay)(?:abs|rel|axis)?|zeit|temps|tiempo)(?![a-z])", re.IGNORECASE)
_COUNTER = re.compile(r"#|i|index|idx|no\.?|nr\.?|row|point", re.IGNORECASE)
# Titles that mean a row's number if the column does count rows.
_MAY_COUNT = re.compile(
    r"#|^[jkn]$|(?<![a-z])(?:index|idx|id|no|nr|num|number|row|line|points?|pt|samples?|step|count|counter|unnamed)"
    r"(?![a-z])",
    re.IGNORECASE,
)
_BROKEN = re.compile(r"\(\d[\d.,]*\)|\d[\d.,]*-|#?n/a|#[A-Z]+(?:/0)?[!?]", re.IGNORECASE)  # a cell, and no title
_STAGE = re.compile(r"[\s_/(\[][mμµu]m[)\]]?$", re.IGNORECASE)
_UNIT_COMMENT = re.compile(r"(?:(?:time|delay)[ _]?units?|(?:x|horizontal)[ _-]?(?:axis|units?))\W+(.+)", re.IGNORECASE)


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
    path: str, column: str | int | None, time_column: str | int | None, time_keys: TimeKeys, reference: bool
) -> Record:
    blocks = split_blocks(path, read_text(path, _MOST_BYTES), _MOST_LINES, _names_time, 1 if time_keys.step else 2)
    block = _data_block(path, blocks, [name for name in (column, time_column) if isinstance(name, str)])
    refuse_split_thousands(block)
    titles = _titles(_above_data(path, block.heading), block.width)
    numeric = sorted({n for cells in block.sample for n, cell in enumerate(cells, 1) if is_numeral(cell)})
    counters = [n for n in numeric if len(numeric) > 1 and _is_counter(block, n, titles)]
    if time_column is not None:
        times = [choose(path, "time_column", time_column, titles)]
    else:
        times = _time_columns(block, titles, counters, time_keys)
    others = {n: titles[n] for n in numeric if n not in times and n not in counters}
    if not others:
        raise InputError(f"{path}: none of {show(list(titles.values()))} is a signal; set time_column and column")
    signal = choose(path, "column", column, others, reference)
    notes = [f"takes the column {show(titles[signal])}"] if column is None and len(others) > 1 else []
    if time_keys.step:
        _check_unbroken(block, counters)
        (values,) = read_columns(block, {"signal": signal - 1})
        if block.width == 1 and values[0] == len(values) - 1 > abs(values[1:]).max(initial=0):  # it counts the rest
            block, values = block.only(range(1, len(block))), values[1:]
        time = time_keys.step * np.arange(len(values))
    else:
        place = max((n for n in times if n < signal), default=times[0])
        factor = _time_unit(path, titles[place], [line for other in blocks for line in other.heading], time_keys.unit)
        time, values = read_columns(block, {"time": place - 1, "signal": signal - 1})
        time = time * factor
        if time_column is None and len(titles) > 2 and (len(times) > 1 or not _TIME.match(titles[place])):
            notes.append(f"takes time from column {place}; time_column chooses another")
    if len(blocks) > 1:
        notes.append(f"takes lines {block.numbers[0]} to {block.numbers[-1]}")
    return ordered(time, values, path, block.numbers)._replace(name=titles[signal], notes=tuple(notes))


def _check_unbroken(block: RowBlock, counters: list[int]) -> None:
    """Without times, a sample that is missing moves all those after it."""
    if block.heading and all(map(_BROKEN.fullmatch, (last := block.heading[-1]).cells)):
        raise InputError(f"{block.path}, line {last.number}: {show(last.cells[0])}: give a number")
    if counters and not any(block.counts_rows(n - 1) for n in counters):
        raise InputError(
            f"{block.path}: column {counters[0]} does not count by one, so rows may be missing; in place of time_step,"
            f" set time_column = {counters[0]}, and time_unit to the time that 1 stands for"
        )
    gaps = np.diff(block.numbers)
    if not counters and len(gaps) and gaps.max() > gaps.min():
        line = block.numbers[np.argmax(gaps > gaps.min())] + 1
        log.warning("%s, line %d: it has no sample, and takes no time; if one is missing, fill it in", block.path, line)


def _names_time(cells: list[str]) -> bool:
    return any(_TIME.match(cell) and unit_in(cell) for cell in cells) and not any(map(is_number, cells))


def _data_block(path: str, blocks: list[RowBlock], wanted: list[str]) -> RowBlock:
    """A report may have small tables of settings around its pulse, and a spectrum too."""
    if not blocks:
        raise InputError(
            f"{path}: it has no rows of a time and a signal; save it as text or CSV, in columns. For a signal alone,"
            ' give the time between samples, like time_step = "50 fs"'
        )

    def titles(block: RowBlock) -> list[str]:
        return list(_titles(block.heading, block.width).values())

    def merit(block: RowBlock) -> tuple[int, int]:
        named = sum(title.casefold().startswith(name.casefold()) for title in titles(block) for name in wanted)
        return named * (len(block) >= FEWEST_SAMPLES), len(block)

    pulses = [block for block in blocks if not any(parse_title(text).kind in ABSCISSAS for text in titles(block)[:1])]
    chosen = max(pulses or blocks, key=merit)
    refuse_rivals(pulses, chosen)
    return chosen


def _is_counter(block: RowBlock, column: int, titles: dict[int, str]) -> bool:
    title = titles[column]
    if _COUNTER.fullmatch(title):
        return True
    blank_among_titles = not title and any(titles.values())
    return bool(blank_among_titles or (_MAY_COUNT.search(title) and not unit_in(title))) and block.counts_rows(
        column - 1
    )


def _is_steady(block: RowBlock, column: int) -> bool:
    """Whether it only rises or only falls, as time does."""
    steps = [after - before for before, after in pairwise(block.trend(column - 1))]
    return bool(steps) and (min(steps) > 0 or max(steps) < 0)


def _time_columns(block: RowBlock, titles: dict[int, str], counters: list[int], time_keys: TimeKeys) -> list[int]:
    """With a time step, those that are no signal."""
    rest = {n: title for n, title in titles.items() if n not in counters}
    times = [n for n, title in rest.items() if _TIME.match(title)] or [n for n in rest if unit_in(rest[n])]
    steady = [n for n in rest if _is_steady(block, n)]
    if time_keys.step:
        for n in times or steady:
            if n in steady and len(rest) > 1 and (times or not block.counts_rows(n - 1)):
                raise InputError(f"{block.path}: column {n} holds times already; remove time_step")
        return steady if len(rest) > 1 else []
    if times:
        return times
    first = min(rest, default=1)
    if first in steady and block.counts_rows(first - 1) and len(steady) > 1:
        raise InputError(
            f"{block.path}: column {first} may be the row's number and column {steady[1]} the time; set time_column"
        )
    if first not in steady and (steady or counters):
        if len(steady) == 1 and len(rest) > 1:
            return steady
        if not steady and time_keys.is_scaled:  # the user has said what one row stands for
            return counters[:1]
        raise InputError(
            f"{block.path}: none of {show(list(titles.values()))} is clearly a time, and a row's number is not one; set"
            ' time_column, or give the time between samples, like time_step = "50 fs"'
        )
    return [first]


def _above_data(path: str, heading: list[TextLine]) -> list[TextLine]:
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


def _titles(heading: list[TextLine], width: int) -> dict[int, str]:
    """By column, from 1: the last line above the numbers, or the last two if the units have their own."""
    lines = []
    for line in heading:
        cells = line.cells
        if len(cells) != width:  # titles are not always set apart as the numbers are
            cells = [cell.strip() for cell in re.split(r"[,;\t]|\s{2,}|(?<=[)\]])\s", ";".join(cells)) if cell.strip()]
        if len(cells) != width and _TIME.match(text := " ".join(line.cells)) and not _COUNTER.fullmatch(line.cells[0]):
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


def _time_unit(path: str, title: str, heading: list[TextLine], given: float | None) -> float:
    if parse_title(title).kind in ABSCISSAS or _STAGE.search(title):
        raise InputError(f"{path}: the column {show(title)} is not a time; export the pulse against its delay in time")
    stated = unit_in(title)
    for line in heading:
        if comment := _UNIT_COMMENT.fullmatch(" ".join(line.cells)):
            stated = stated or unit_in(comment[1].rstrip(".;"))
    if stated and given and abs(stated / given - 1) > 1e-9:
        raise InputError(f"{path}: its time is in units of {stated:g} s, but time_unit is {given:g} s; remove that key")
    if not (unit := stated or given):
        column = f"the column {show(title)}" if title else "its time"
        raise InputError(f'{path}: it does not state the unit of {column}; give that, like time_unit = "ps"')
    return unit
