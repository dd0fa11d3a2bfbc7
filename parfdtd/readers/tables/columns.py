"""Which columns of a block are read, from the file's titles and those that the user gives."""

import re
from collections.abc import Collection, Sequence
from itertools import zip_longest

from parfdtd.readers.rows import RowBlock, TextLine, split_at_spaces
from parfdtd.readers.tables.titles import ABSCISSAS, Title, parse_title
from parfdtd.schema.base import show

Forms = dict[str, tuple[str, ...]]  # each real part, and the ways of giving its loss, in order of preference

ELECTRIC: Forms = {"n": ("k", "absorption"), "eps1": ("eps2", "loss_tangent", "conductivity")}
MAGNETIC: Forms = {"mu1": ("mu2", "magnetic_loss_tangent")}


def names_columns(cells: list[str]) -> bool:
    return sum(bool(parse_title(cell).kind) for cell in cells) > 1


def title_lines(block: RowBlock) -> list[TextLine]:
    """What may be its titles: the last line that names columns, alone or with units from the next."""
    named = [n for n, line in enumerate(block.heading) if names_columns(line.cells)]
    lines = block.heading[named[-1] :][:2] if named else block.heading[-1:]
    if len(lines) == 2:
        both = zip_longest(*(line.cells for line in lines), fillvalue="")
        lines[1] = TextLine(lines[0].number, [f"{name} {unit}".strip() for name, unit in both])
    return lines[::-1]


def own_titles(block: RowBlock, cells: list[str], width: int) -> list[Title]:
    """One for each column, or none if the cells do not match the columns."""
    if len(cells) != width:  # titles are not always set apart as the numbers are
        cells = [cell.strip() for cell in re.split(r"[,;\t]|\s{2,}", ";".join(cells)) if cell.strip()]
    if len(cells) == 1:
        cells = split_at_spaces(cells[0])
    if len(cells) != width:
        return []
    titles = [parse_title(cell) for cell in cells]
    counters = [n for n, cell in enumerate(cells) if cell.lower() in ("n", "index") and block.counts_rows(n)]
    return [Title(title.text) if n in counters else title for n, title in enumerate(titles)]


def renamed(own: list[Title], names: Sequence[str], width: int) -> tuple[list[Title], list[int]]:
    """The titles with the user's in their places, and those places.

    Fewer names than columns stand for the first ones, unless the file's titles show that others are meant.
    """
    if len(names) > width:
        raise ValueError(f"it has {width} columns, but columns = {show(names)} has {len(names)}")
    own = own or [Title("")] * width
    given = [parse_title(name) for name in names]
    places = list(range(len(given)))
    if len(given) < width and any(_is_misplaced(title, place, own) for place, title in enumerate(given)):
        given = [title for title in given if title.kind]
        matches = [_matches(title, own) for title in given]
        if any(len(found) != 1 for found in matches):
            raise ValueError(f"columns = {show(names)} does not match the titles {show([t.text for t in own])}")
        places = [found[0] for found in matches]
    kinds = {title.kind for title in given}
    titles = [Title(title.text) if title.kind in kinds else title for title in own]
    for place, title in zip(places, given, strict=True):
        inherits = title.has_dimension and own[place].kind == title.kind and len(names) < width
        unit = title.unit or (own[place].unit if inherits else "")
        titles[place] = title._replace(unit=unit) if title.kind else Title(own[place].text)
    return titles, places


def _matches(title: Title, own: list[Title]) -> list[int]:
    same = [n for n, other in enumerate(own) if other.text.casefold() == title.text.casefold()]
    return same or [n for n, other in enumerate(own) if other.kind == title.kind]


def _is_misplaced(title: Title, place: int, own: list[Title]) -> bool:
    if not title.kind:
        return False
    matches = _matches(title, own)
    return place not in matches if matches else own[place].kind is not None


def axis_of(kinds: Collection[str | None], preferred: Collection[str | None]) -> str | None:
    return next((kind for among in (preferred, kinds) for kind in ABSCISSAS if kind in among), None)


def pair_of(forms: Forms, kinds: Collection[str | None], preferred: Collection[str | None]) -> tuple[str, ...]:
    """A real part and its loss, or else whichever of the two is there."""
    pairs = [(real, loss) for real, losses in forms.items() for loss in losses if real in kinds and loss in kinds]
    if pairs:
        return max(pairs, key=lambda pair: sum(kind in preferred for kind in pair))
    return tuple(kind for real, losses in forms.items() for kind in (real, *losses) if kind in kinds)
