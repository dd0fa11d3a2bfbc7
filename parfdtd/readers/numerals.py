"""Reads columns of numbers, telling a decimal mark from one that sets thousands apart."""

import logging
import re
from contextlib import suppress
from typing import NoReturn

import numpy as np

from parfdtd.errors import InputError
from parfdtd.readers.rows import RowBlock
from parfdtd.schema.base import show

log = logging.getLogger(__name__)

_OTHER = {".": ",", ",": "."}


def _grammar(mark: str) -> re.Pattern[str]:
    plain = rf"(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[ed][+-]?\d+)?"
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER[mark]}'’\s]\d{{3}})+(?:[{mark}]\d*)?"
    return re.compile(rf"[+-]?(?:{plain}|{grouped}|nan|inf)", re.IGNORECASE)


_GRAMMARS = {mark: _grammar(mark) for mark in _OTHER}
_DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,500 is a number with either decimal mark
_HUNDREDS = re.compile(r"[+-]?[1-9]\d\d")
_SURELY_DECIMAL = re.compile(r"(?<![\d.,])0[.,]\d|\d{4}[.,]\d|\d[.,](?:\d{4}|\d{1,2}(?!\d))")


def read_columns(block: RowBlock, places: dict[str, int]) -> np.ndarray:
    """As (column, row). Messages call each column by its key."""
    if (values := _read_plain(block, list(places.values()))) is not None:
        return values
    columns = {name: block.column(place) for name, place in places.items()}
    mark = _decimal_mark(block, columns)
    table = str.maketrans({mark: ".", "d": "e", "D": "e"} | dict.fromkeys(_OTHER[mark] + "'’"))
    return np.array([[float("".join(cell.translate(table).split())) for cell in cells] for cells in columns.values()])


def _read_plain(block: RowBlock, places: list[int]) -> np.ndarray | None:
    """At NumPy's speed, if there is only one kind of mark and it is surely decimal."""
    text = "\n".join(block.texts)
    if not text.isascii() or any(sign in text for sign in '"([_'):
        return None
    inner = text.replace(",", ";") if block.delimiter == "," else text
    marks = [mark for mark in _OTHER if mark in inner]
    if len(marks) > 1 or (marks and not _SURELY_DECIMAL.search(inner)):
        return None
    texts = text.replace(",", ".").split("\n") if marks == [","] else block.texts
    delimiter = None if block.delimiter == " " else block.delimiter
    with suppress(ValueError):
        return np.loadtxt(texts, delimiter=delimiter, usecols=places, comments=None, ndmin=2).T
    return None


def _refuse(block: RowBlock, row: int, name: str, cell: str, remedy: str) -> NoReturn:
    raise InputError(f"{block.path}, line {block.numbers[row]}: {name} = {show(cell)}: {remedy}")


def _marks_of(cell: str) -> list[str]:
    """The decimal marks with which it is a number."""
    return [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(cell)]


def _decimal_mark(block: RowBlock, columns: dict[str, list[str]]) -> str:
    proofs: dict[str, str] = {}
    for row, line in enumerate(zip(*columns.values(), strict=True)):
        for name, cell in zip(columns, line, strict=True):
            if not (marks := _marks_of(cell)):
                _refuse(block, row, name, cell, "give a number, or remove the row")
            if len(marks) == 1:
                proofs.setdefault(marks[0], cell)
            if len(proofs) > 1:
                raise InputError(
                    f"{block.path}, line {block.numbers[row]}: {proofs['.']} and {proofs[',']} leave the decimal mark"
                    " unclear; use one throughout"
                )
    proven = set(proofs) or {marks[0] for cells in block.sample for marks in map(_marks_of, cells) if len(marks) == 1}
    mark = proven.pop() if len(proven) == 1 else None
    if not mark and all("," in cell for cells in columns.values() for cell in cells):
        log.warning("%s: its commas are read as decimal marks; if they set thousands apart, remove them", block.path)
        return ","
    for name, cells in columns.items():
        for row in _doubtful(cells, mark, block.delimiter)[:1]:
            whole, part = re.split("[.,]", cells[row])
            remedy = f"write {whole}{part} for thousands, or {whole}{mark or cells[row][-4]}{part}0 for a fraction"
            _refuse(block, row, name, cells[row], f"that may be a decimal mark, or set thousands apart; {remedy}")
    return mark or "."


def _doubtful(cells: list[str], mark: str | None, delimiter: str) -> list[int]:
    """The rows of a column that the file's decimal mark, or the lack of any proof of one, leaves ambiguous."""
    rows = [row for row, cell in enumerate(cells) if _DOUBTFUL.fullmatch(cell) and cell[-4] != mark]
    if mark is None:
        beside_hundreds = delimiter != "," and any(map(_HUNDREDS.fullmatch, cells))
        return [row for row in rows if cells[row][-4] == "," or beside_hundreds]
    # These are thousands if the column bears that out. Otherwise a decimal mark may have been mistyped.
    if not rows or any(_OTHER[mark] in cell and not _DOUBTFUL.fullmatch(cell) for cell in cells):
        return []
    whole = not any(mark in cell for cell in cells)
    return [] if whole and (any(map(_HUNDREDS.fullmatch, cells)) or all(cells[n][-1] == "0" for n in rows)) else rows


def refuse_split_thousands(block: RowBlock) -> None:
    """Unquoted, 1,500 in a file of commas is two cells, and moves the rest of its row along."""
    if block.delimiter not in ", ":
        return
    gap = block.delimiter
    titles = max((len(line.cells) for line in block.heading[-2:]), default=0)
    narrowest = min(map(len, block.sample))
    # With no narrower row to compare with, only a group like 000 gives it away.
    group = r"\d{3}" if narrowest <= titles or not titles else r"0\d\d"
    split = re.compile(rf"(?:^|{gap})\s*[+-]?[1-9]\d{{0,2}}{gap}{group}(?=[.{gap}]|\s*$)")
    most = max(titles, narrowest) if group == r"\d{3}" else titles
    for row, text in enumerate(block.texts):
        if text.count(gap) >= most and split.search(text) and len(block.only([row]).rows[0]) > most:
            raise InputError(
                f"{block.path}, line {block.numbers[row]}: {show(text.strip())} has more than {most} cells; if"
                f" {show(gap)} sets thousands apart in it, remove that"
            )
