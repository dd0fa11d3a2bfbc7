"""Splits a text file into blocks, each a heading and rows of numbers, however it was saved."""

import csv
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, NoReturn

from parfdtd.errors import InputError
from parfdtd.schema.base import show

_LONGEST_LINE = 10_000
_SAMPLE = 200  # rows from which a block's layout is judged
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][+-]?\d+)?|nan|inf)", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?\d{1,3}(?:[.,'’\s]\d{3})+(?:[.,]\d*)?")
_BRACKETS = r"[(\[][^)\]]*[)\]]"
_WORD = r"(?:[^\s(\[]|(?<=\d)[\xa0\u202f](?=\d{3}\b))+"  # a spreadsheet groups thousands with unbreakable spaces
_SPACED = re.compile(rf'"[^"]*"|{_WORD}(?:\s*{_BRACKETS})?|{_BRACKETS}')
_HASH = r"#(?!N/A|[A-Z]+(?:/0)?[!?])"  # but not a spreadsheet's #DIV/0!, which is a broken cell
_COMMENT = re.compile(rf'\s*"?(?:{_HASH}|%|//|!)+')
_TRAILING_COMMENT = re.compile(rf" {_HASH}(?![,;\t]|$)")  # but not the end of a title, like "Sample #"
_TOTAL = re.compile(r'[\s"]*((?:grand )?totals?|sum|mean|average)[:"]*(?:\s*[,;|\t]|\s+[-+\d])', re.IGNORECASE)
_FIGURES = re.compile(r"[ \t]*[-+]?\d[-+\d.,;|eE \t]*")  # a line that needs no closer look, below another row


class TextLine(NamedTuple):
    number: int
    cells: list[str]


@dataclass
class RowBlock:
    """Rows are kept as text, since there may be millions."""

    path: str
    delimiter: str
    heading: list[TextLine]  # all lines since the block before, comments included
    numbers: list[int] = field(default_factory=list)  # of the rows' lines
    texts: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.texts)

    @cached_property
    def rows(self) -> list[list[str]]:
        return [_split(text, self.delimiter) for text in self.texts]

    @cached_property
    def sample(self) -> list[list[str]]:
        """Evenly spaced rows."""
        return [_split(text, self.delimiter) for text in self.texts[:: 1 + len(self) // _SAMPLE]]

    @cached_property
    def width(self) -> int:
        """With any empty columns at the end that have titles."""
        filled = max(map(len, self.sample))
        titled = len(self.heading[-1].cells) if self.heading and self.delimiter != " " else 0
        return titled if filled < titled == self.texts[0].count(self.delimiter) + 1 else filled

    def column(self, place: int) -> list[str]:
        return [cells[place] if place < len(cells) else "" for cells in self.rows]

    def only(self, rows: Sequence[int]) -> "RowBlock":
        return replace(self, numbers=[self.numbers[n] for n in rows], texts=[self.texts[n] for n in rows])

    def trend(self, place: int) -> list[float]:
        """A column of the sample, roughly read. It is empty if any cell is no plain number."""
        cells = [cells[place] if place < len(cells) else "" for cells in self.sample]
        return [_roughly(cell) for cell in cells] if all(map(is_number, cells)) else []

    def counts_rows(self, place: int) -> bool:
        """Whether a column holds whole numbers that go up by one from row to row, or down."""
        values, stride = self.trend(place), 1 + len(self) // _SAMPLE
        steps = {after - before for before, after in pairwise(values)}
        return steps in ({stride}, {-stride}) and values[0].is_integer()

    def refuse_heading(self) -> NoReturn:
        """For a block that should have gone on from the one before."""
        number, cells = self.heading[0]
        raise InputError(
            f"{self.path}, line {number}: {show(cells)} is not a row of numbers; mend it, or start it with # to leave"
            " it out. If another set of data starts there, keep one set to a file"
        )


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_numeral(cell: str) -> bool:
    """A number, perhaps with its thousands set apart."""
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


def _roughly(cell: str) -> float:
    return float(cell.lower().replace(",", ".").replace("d", "e"))


def split_at_spaces(line: str) -> list[str]:
    """A unit in brackets stays with its title."""
    return _SPACED.findall(line)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = split_at_spaces(line)
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    else:
        cells = line.split(delimiter)
    cells = [cell.strip().strip('"').strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_row(cells: list[str], fewest: int = 2) -> bool:
    count = sum(map(is_numeral, cells))
    return count >= max(fewest, sum(map(bool, cells)) / 2) and (count > 1 or len(cells) == 1)


def _merit(cells: list[str]) -> float:
    """Of a delimiter. A decimal comma taken for one leaves two numbers in a row, and scraps between them."""
    count = sum(map(is_numeral, cells))
    return min(count, 3) ** 2 + 0.5 * (count == len(cells) > 1)


def _delimiter(lines: list[str]) -> str:
    """Where a tab or a semicolon sets numbers apart, a comma or a stray space lies within a cell."""
    firm = [line for line in lines if re.search(r'\d"? *[;\t]\s*"?[-+]?\d', line)]
    marks = ";\t| " if 2 * len(firm) > len(lines) else ";\t,| "
    best = max(marks, key=lambda mark: sum(_merit(_split(line, mark)) for line in lines))
    rows = [line for line in lines if best == " " and _is_row(_split(line, " "))]
    figures = [line for line in rows if _FIGURES.fullmatch(line)]
    if figures and all(_split(line, "\t") == _split(line, " ") for line in figures):
        return "\t"  # only a heading spoke for spaces
    by_tab, by_space = ({len(_split(line.strip(), mark)) for line in rows} for mark in "\t ")
    return "\t" if len(by_space) > 1 and by_tab == {min(by_space)} else best


def _is_one_column(block: RowBlock) -> bool:
    """Of a block split at commas: whether those are decimal commas instead."""
    titled = any(len(line.cells) == 2 for line in block.heading[-1:])
    numerals = all(is_numeral(text.strip()) for text in block.texts[:_SAMPLE])
    return numerals and not titled and not block.counts_rows(0)


def split_blocks(
    path: str, text: str, most_lines: int, is_titles: Callable[[list[str]], bool], fewest: int = 2
) -> list[RowBlock]:
    """A row has at least `fewest` numbers. A comment starts a new block only if it holds new titles."""
    too_many = text.count("\n", 0, len(text.rstrip())) >= most_lines
    lines = [] if too_many else text.replace("−", "-").replace("\u200b", "").split("\n")
    if too_many or max(map(len, lines)) > _LONGEST_LINE:
        raise InputError(f"{path}: the limit is {most_lines:,} lines of {_LONGEST_LINE:,} characters; thin it out")
    stride = 1 + 2 * (len(lines) // _SAMPLE)  # odd, since every other line may be empty
    bare = [line.split("#")[0] for line in lines[::stride] if re.search(r"\d", line) and not _COMMENT.match(line)]
    blocks = _gather(path, lines, _delimiter(bare), is_titles, fewest)
    if fewest == 1 and blocks and blocks[0].delimiter == "," and _is_one_column(max(blocks, key=len)):
        return _gather(path, lines, ";", is_titles, fewest)
    return blocks


def _gather(
    path: str, lines: list[str], delimiter: str, is_titles: Callable[[list[str]], bool], fewest: int
) -> list[RowBlock]:
    blocks: list[RowBlock] = []
    heading: list[TextLine] = []
    is_open = False  # whether the next row goes on with the last block
    for number, text in enumerate(lines, 1):
        if not (is_open and _FIGURES.fullmatch(text)):
            comment = _COMMENT.match(text)
            text = text[comment.end() :] if comment else _TRAILING_COMMENT.split(text)[0]
            if not (cells := _split(text, delimiter)):
                continue
            # A row may have many labels, and a broken one must be reported and not passed over.
            labelled = delimiter != " " and (sum(map(is_number, cells)) > 2 or (fewest == 1 and is_number(cells[0])))
            if comment or not (_is_row(cells, fewest) or labelled or (is_open and is_number(cells[0]))):
                heading.append(TextLine(number, cells))
                harmless = comment and not is_titles(cells)
                is_open = is_open and bool(harmless or any(cells == line.cells for line in blocks[-1].heading))
                continue
            if not is_open:
                blocks.append(RowBlock(path, delimiter, [*heading]))
                is_open = True
        heading.clear()
        blocks[-1].numbers.append(number)
        blocks[-1].texts.append(text)
    return [_without_totals(block) for block in blocks]


def _without_totals(block: RowBlock) -> RowBlock:
    """A spreadsheet may end in a row of sums and one of means. Several rows with one such label are data."""
    count, labels = len(block), set()
    while count > 1 and (total := _TOTAL.match(block.texts[count - 1])):
        if total[1] in labels:
            return block
        labels.add(total[1])
        count -= 1
    if not labels or any(map(_TOTAL.match, block.texts[:count])):
        return block
    return block.only(range(count))


def refuse_rivals(blocks: Sequence[RowBlock], chosen: RowBlock) -> None:
    """Other blocks are asides, unless they look like a second set of data, or a piece that a broken row cut off."""
    for other in blocks:
        if other is chosen or other.width != chosen.width:
            continue
        first, second = sorted((other, chosen), key=lambda block: block.numbers[0])
        if len(other) >= max(4, len(chosen) / 10) or _goes_on(first, second):
            second.refuse_heading()


def _goes_on(first: RowBlock, second: RowBlock) -> bool:
    if first.width == 1:
        return len(first) > 1
    longer = max(first, second, key=len)
    ends = [first.only([-1]), second.only([0]), longer.only([0]), longer.only([-1])]
    values = [value for end in ends for value in end.trend(0)]
    if len(values) < len(ends) or len(longer) < 2:
        return False
    before, after, start, stop = values
    step, gap = (stop - start) / (len(longer) - 1), second.numbers[0] - first.numbers[-1]
    return bool(step) and abs((after - before) / step - gap) < 0.5
