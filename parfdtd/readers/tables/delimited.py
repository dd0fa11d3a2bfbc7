"""A table saved as text in columns. It may have several blocks, such as one of n and one of k."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from parfdtd.errors import InputError
from parfdtd.readers.numerals import read_columns, refuse_split_thousands
from parfdtd.readers.rows import RowBlock, is_number, refuse_rivals, split_blocks
from parfdtd.readers.tables.columns import (
    ELECTRIC,
    MAGNETIC,
    axis_of,
    names_columns,
    own_titles,
    pair_of,
    renamed,
    title_lines,
)
from parfdtd.readers.tables.readings import Readings, against_frequency, stacked
from parfdtd.readers.tables.titles import Title, parse_title
from parfdtd.schema.base import abridged, show

MOST_LINES = 100_000
_SURELY_HERTZ = 1e7  # no table reaches this many kHz or MHz
_MAGNETIC_WORD = re.compile(r"(?<![a-z])(?:mu|[μµ]|u['′])(?![a-qs-z])|permeab|magnetic", re.IGNORECASE)
_ASK = 'name them in order, like columns = ["frequency THz", "skip", "n", "absorption 1/cm"]'
_MOST_LISTED = 12  # unused columns


@dataclass
class TableMessages:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class _Layout(NamedTuple):
    block: RowBlock
    titles: list[Title]
    named: list[str | None]  # the kinds that the user named
    where: str  # the titles' place, for messages

    @property
    def kinds(self) -> list[str | None]:
        return [title.kind for title in self.titles]

    def refusal(self, problem: object) -> InputError:
        return InputError(f"{self.where}: {problem}; {_ASK}")


def read_delimited(
    path: str, text: str, names: Sequence[str] | None, where: Mapping[str, object], messages: TableMessages
) -> list[Readings]:
    """One for each set of columns. `names` stand in for the file's titles, and `where` picks rows by their cells."""
    blocks = split_blocks(path, text, MOST_LINES, names_columns)
    if not blocks:
        raise InputError(f"{path}: it has no rows of two or more numbers; save it as text or CSV, in columns")
    chosen = _data_blocks(blocks, messages)
    layouts = [_layout(block, names, several=len(chosen) > 1) for block in chosen]
    kinds = {kind for layout in layouts for kind in layout.kinds}
    named = {kind for layout in layouts for kind in layout.named}
    wanted = [*pair_of(ELECTRIC, kinds, named), *pair_of(MAGNETIC, kinds, named)]
    _check_wanted(layouts, wanted)
    groups: dict[frozenset[str], list[Readings]] = {}
    for layout in layouts:
        readings = _read(layout, wanted, where, messages, alone=len(layouts) == 1)
        if readings.values:
            groups.setdefault(frozenset(readings.values), []).append(readings)
    if sum(map(len, groups)) > len(wanted):
        raise InputError(f"{path}: blocks with different titles hold the same quantity; keep one set of data to a file")
    return [stacked(group) for group in groups.values()]


def _data_blocks(blocks: list[RowBlock], messages: TableMessages) -> list[RowBlock]:
    """Those with titles, or else the longest."""
    titled = [block for block in blocks if any(names_columns(line.cells) for line in block.heading)]
    chosen = titled or [max(blocks, key=len)]
    starts = {block.numbers[0] for block in chosen}
    for block in blocks:
        if block.numbers[0] in starts:
            continue
        if block.numbers[0] < min(starts):
            refuse_rivals([block], chosen[0])
        elif block.width == chosen[0].width or len(block) > len(chosen[0]):
            block.refuse_heading()
        else:
            messages.notes.append(f"does not use lines {block.numbers[0]} to {block.numbers[-1]}")
    return chosen


def _layout(block: RowBlock, names: Sequence[str] | None, several: bool) -> _Layout:
    refuse_split_thousands(block)
    width, lines = max(block.width, *map(len, block.rows)), title_lines(block)
    options = [own_titles(block, line.cells, width) for line in lines]
    own = max(options, key=lambda titles: sum(map(_is_clear, titles)), default=[])
    layout = _Layout(block, own, [], f"{block.path}, line {lines[0].number}" if lines else block.path)
    if names is None:
        if not own:
            problem = f"there are {len(lines[-1].cells)} titles for {width} columns" if lines else ""
            raise layout.refusal(problem or "it has no titles above its columns")
        return layout
    if several and len(names) > width:
        names = [name for name in names if parse_title(name).kind in layout.kinds]
    try:
        titles, places = renamed(own, names, width)
    except ValueError as error:
        raise layout.refusal(error) from None
    return _Layout(block, titles, [titles[place].kind for place in places], block.path)


def _is_clear(title: Title) -> bool:
    try:
        return bool(title.kind and title.factor)
    except ValueError:
        return False


def _check_wanted(layouts: list[_Layout], wanted: list[str]) -> None:
    """A real part may stand alone only if no unknown column of numbers could be its loss."""
    unknown = any(
        not title.kind and not layout.named and layout.block.trend(place) and not layout.block.counts_rows(place)
        for layout in layouts
        for place, title in enumerate(layout.titles)
    )
    asks = "n and k, n and absorption, eps1 and eps2, or eps1 and conductivity", "mu1 and mu2"
    for forms, ask in zip((ELECTRIC, MAGNETIC), asks, strict=True):
        found = pair_of(forms, wanted, ())
        paired = len(found) == 2 and found[1] in forms.get(found[0], ())
        lossless = len(found) == 1 and found[0] in forms and not unknown
        if not (paired or lossless or (wanted and not found)):
            raise layouts[0].refusal(f"the titles {[title.text for title in layouts[0].titles][:12]} do not name {ask}")


def _read(
    layout: _Layout, wanted: list[str], where: Mapping[str, object], messages: TableMessages, alone: bool
) -> Readings:
    block, kinds = _selected(layout, where), layout.kinds
    if where:
        messages.notes.append(f"takes {len(block)} of {len(layout.block)} rows")
    if not (axis := axis_of(kinds, layout.named)):
        texts = [title.text for title in layout.titles][:12]
        raise layout.refusal(f"the titles {texts} do not name frequency, wavelength or wavenumber")
    places = {kind: kinds.index(kind) for kind in (axis, *wanted) if kind in kinds}
    for kind in places:
        if len({tuple(block.column(n)) for n, other in enumerate(kinds) if other == kind}) > 1:
            raise layout.refusal(f"{kinds.count(kind)} columns hold {kind}")
    numbers = dict(zip(places, read_columns(block, places), strict=True))
    try:
        titles = {kind: _with_unit(layout.titles[n], numbers[kind], messages) for kind, n in places.items()}
        factors = {kind: title.factor for kind, title in titles.items()}
    except ValueError as error:
        raise layout.refusal(error) from None
    if titles[axis] != layout.titles[places[axis]] and axis == "wavelength" and alone and len(kinds) > 2:
        messages.warnings.append('has wl with no unit, taken as µm; confirm it with columns = ["wavelength um"]')

    others = {n: title.text or f"column {n + 1}" for n, title in enumerate(layout.titles) if n not in places.values()}
    _tell_of_unused(layout, others, messages)
    labels = {title: np.array(block.column(n)) for n, title in others.items()}
    values = {kind: numbers[kind] * factors[kind] for kind in places if kind != axis}
    readings = Readings(block.path, np.array(block.numbers), numbers[axis], values, labels)
    return against_frequency(readings, axis, factors[axis])


def _with_unit(title: Title, values: np.ndarray, messages: TableMessages) -> Title:
    """The unit that goes without saying, if there is one."""
    if title.unit:
        return title
    if title.kind == "frequency" and (values >= _SURELY_HERTZ).any():
        unit = "Hz"
    elif title.text.lower() == "wl":  # as refractiveindex.info writes it
        unit = "µm"
    elif title.kind == "conductivity":
        unit = "S/m"
    else:
        return title
    messages.notes.append(f"takes the column {title.text!r} to be in {unit}")
    return title._replace(unit=unit)


def _tell_of_unused(layout: _Layout, others: dict[int, str], messages: TableMessages) -> None:
    if others:
        listing = abridged([show(title) for title in others.values()], _MOST_LISTED)
        messages.notes.append(f"does not use the {'columns' if len(others) > 1 else 'column'} {listing}")
    magnetic = [title for title in others.values() if _MAGNETIC_WORD.search(title)]
    if magnetic and "mu1" not in layout.kinds and len(layout.named) < len(layout.titles):
        messages.warnings.append(
            f"does not use {show(magnetic)}, which may be a permeability; in columns, name every column, and call"
            ' these "mu1" and "mu2", or "skip"'
        )


def _selected(layout: _Layout, where: Mapping[str, object]) -> RowBlock:
    block = layout.block
    titles = [title.text or f"column {n}" for n, title in enumerate(layout.titles, 1)]
    for key, value in where.items():
        places = [n for n, title in enumerate(titles) if key.casefold() in (title.casefold(), _bare(title))]
        if len(places) != 1:
            raise InputError(f"{block.path}: where names the column {key!r}; use one of {titles[:20]}")
        cells = block.column(places[0])
        wanted = _comparable(str(value))
        if not (rows := [row for row, cell in enumerate(cells) if _comparable(cell) == wanted]):
            raise InputError(
                f"{block.path}: no row has {key} = {show(value)}; use one of {[*dict.fromkeys(cells)][:20]}"
            )
        block = block.only(rows)
    return block


def _bare(title: str) -> str:
    """Without its unit."""
    return re.split(r"[/(\[]", title)[0].strip().casefold()


def _comparable(cell: str) -> float | str:
    cell = " ".join(unicodedata.normalize("NFKC", cell).casefold().split())
    return float(cell.replace(",", ".").replace("d", "e")) if is_number(cell) else cell
