"""The result from which a report or an export is made."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from parfdtd.errors import option
from parfdtd.model.inputs import files_read_by_text
from parfdtd.storage.reader import Result, open_quietly

ResultOrPath = Result | str | os.PathLike[str]


@contextmanager
def opened(result: ResultOrPath) -> Iterator[Result]:
    if isinstance(result, Result):
        yield result
    else:
        with open_quietly(Path(result)) as own:
            yield own


def shortfall(result: Result) -> list[str]:
    """A sentence on why the result is incomplete, if it is."""
    attrs = result.attrs
    if attrs.get("complete"):
        return []
    reason = attrs.get("failure")
    if attrs.get("paused"):
        reason = f"its run is paused, and {option('resume')} goes on with it"
    return [f"{result.path.name} is incomplete: {reason or 'its run did not finish'}"]


def inputs_of(result: Result, output: Path) -> dict[str, str]:
    """The files that nothing made from a result may replace, as `refuse_to_replace` takes them."""
    folders = [str(result.path.parent), str(output.parent), ""]
    return {str(result.path): "the result itself"} | files_read_by_text(result.attrs.get("model", ""), folders)
