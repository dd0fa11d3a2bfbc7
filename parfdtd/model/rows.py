"""Splits a text file into its heading and rows of numbers, however it was saved."""

import csv
import re
from typing import NamedTuple

import numpy as np

from parfdtd.errors import InputError
from parfdtd.model.base import show
from parfdtd.model.text import read_text

MOST_LINES = 100_000
_LONGEST_LINE = 10_000
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][+-]?\d+)?|nan|inf)", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?\d{1,3}(?:[.,'\s]\d{3})+(?:[.,]\d*)?")  # it marks a row, but is never read
_BRACKETS = r"[(\[][^)\]]*[)\]]"
_WORD = r"(?:[^\s(\[]|(?<=\d)[\xa0\u202f](?=\d{3}\b))+"  # a spreadsheet groups thousands with unbreakable spaces
_SPACED = re.compile(rf'"[^"]*"|{_WORD}(?:\s*{_BRACKETS})?|{_BRACKETS}')
_HASH = r"#(?!N/A|[A-Z]+(?:/0)?[!?])"  # but not a spreadsheet's #DIV/0!, which is a broken cell
_COMMENT = re.compile(rf'\s*"?(?:{_HASH}|%|//|!)+')


class Line(NamedTuple):
    number: int
    cells: list[str]


class Column(NamedTuple):
    place: int
    factor: float  # to SI


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = _SPACED.findall(line)
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip().strip('"').strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_row(cells: list[str]) -> bool:
    count = sum(is_number(cell) or bool(_GROUPED.fullmatch(cell)) for cell in cells)
    return count >= 2 and 2 * count >= sum(map(bool, cells))


def _merit(cells: list[str]) -> float:
    """Of a delimiter. A decimal comma taken for one leaves two numbers in a row, and scraps between them."""
    count = sum(map(is_number, cells))
    return min(count, 3) ** 2 + 0.5 * (count == len(cells) > 1)


def _delimiter(lines: list[str]) -> str:
    """Where a tab or a semicolon sets numbers apart, a comma or a stray space lies within a cell."""
    firm = [line for line in lines if re.search(r"\d *[;\t]\s*[-+]?\d", line)]
    marks = ";\t| " if 2 * len(firm) > len(lines) else ";\t,| "
    best = max(marks, key=lambda mark: sum(_merit(_split(line, mark)) for line in lines))
    rows = [line for line in lines if best == " " and _is_row(_split(line, " "))]
    by_tab, by_space = ({len(_split(line.strip(), mark)) for line in rows} for mark in "\t ")
    return "\t" if len(by_space) > 1 and by_tab == {min(by_space)} else best


def read_rows(path: str) -> tuple[list[Line], list[Line]]:
    """The lines above the numbers, comments included, and the rows of numbers."""
    lines = read_text(path).replace("−", "-").replace("\u200b", "").rstrip().split("\n")
    if len(lines) > MOST_LINES or max(map(len, lines)) > _LONGEST_LINE:
        raise InputError(f"{path}: the limit is {MOST_LINES:,} lines of {_LONGEST_LINE:,} characters; thin it out")
    filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
    bare = [line.split("#")[0] for _, line in filled if not _COMMENT.match(line)]
    delimiter = _delimiter(bare[:: max(1, len(bare) // 50)])
    heading: list[Line] = []
    rows: list[Line] = []
    footer = None
    for number, text in filled:
        comment = _COMMENT.match(text)
        cells = _split(text[comment.end() :] if comment else re.split(f" {_HASH}", text)[0], delimiter)
        if not cells or (comment and rows):
            continue
        if not comment and (_is_row(cells) or (rows and any(map(is_number, cells[:1])))):
            if footer:
                raise InputError(
                    f"{path}, line {footer.number}: {show(footer.cells)} is not a row of numbers; mend it, or start it"
                    " with # to leave it out"
                )
            rows.append(Line(number, cells))
        elif not rows:
            heading.append(Line(number, cells))
        elif all(cells != line.cells for line in heading):
            footer = footer or Line(number, cells)
    if not rows:
        raise InputError(f"{path}: it has no rows of two or more numbers; save it as text or CSV, in columns")
    return heading, rows


def as_numbers(path: str, rows: list[Line], columns: dict[str, Column]) -> np.ndarray:
    """As (column, row), in SI."""
    values = np.empty((len(columns), len(rows)))
    marks: dict[str, str] = {}
    for n, row in enumerate(rows):
        for m, (kind, (place, factor)) in enumerate(columns.items()):
            cell = row.cells[place] if place < len(row.cells) else ""
            if not is_number(cell):
                remedy = "with no thousands separators" if _GROUPED.fullmatch(cell) else "or remove the row"
                raise InputError(f"{path}, line {row.number}: {kind} = {show(cell)}: give a number, {remedy}")
            marks |= {mark: cell for mark in ".," if mark in cell}
            if len(marks) > 1:
                raise InputError(
                    f"{path}, line {row.number}: {marks['.']} and {marks[',']} leave the decimal mark unclear; use one"
                    " throughout, with no thousands separators"
                )
            values[m, n] = float(cell.lower().replace(",", ".").replace("d", "e")) * factor
    return values
