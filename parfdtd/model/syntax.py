"""TOML text as tables of keys, and what to say when it is no TOML."""

import re
import tomllib
from typing import Any

from parfdtd.errors import InputError
from parfdtd.model.spelling import DEEPEST, respelled
from parfdtd.schema.base import show

_TEXT = r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'"""
# The parser's time grows with the square of a dotted key's length.
_DEEP_KEY = re.compile(rf"(?m)(?:^|[{{,])[ \t\[]*+(?:(?>[\w-]+|{_TEXT})[ \t]*\.[ \t]*){{100}}")
# The first that matches the parser's words, or the line without its strings and its comment.
_BY_COMPLAINT = {
    "Cannot (overwrite|declare|redefine|mutate)|Duplicate": "it is given twice; keep one, or start another object,"
    " source or monitor with its own line, like [[objects]]",
    "hex value|Unescaped|Unicode scalar": "in double quotes a backslash starts a special character; write / between"
    " folders",
    "Illegal character|Unterminated string": "close the quotes on that line",
}
_BY_LINE = {
    "[“”„‘’]": 'use straight quotes, like "2 mm"',
    r"[^\S \t]|[\u200b\ufeff]": "it holds a space that is not a plain one; type its spaces again",
    r"^\s*```": "remove the lines of backticks around the model",
    "[−–]": "use a plain hyphen for minus",
    r"^\s*(//|;|%|!)": "start a comment with #",
    r"^\s*[\w.]+\s*:": "put = between a key and its value",
    r"^[^{]*=\s*{[^}]*$": "keep all that is in braces on one line",
    r"=\s*\(|\[.*;": "write a list in square brackets with commas, like [1, 2]",
    r"=\s*[-+]?\d+,\d|\d,0\d": "write a number with a decimal point, and with no commas in it",
    r"(?<![\w\"])\.\d|\d\.(?![\d\"])": "put a digit on both sides of a decimal point",
    r"\b(True|False|TRUE|FALSE|Inf|INF)\b": "write true, false and inf in lower case",
    "": 'write it as TOML, with a word or a quantity in quotes, like "2 mm"',
}


def parse(text: str, name: str) -> dict[str, Any]:
    """With keys and keywords in their own letter case. `name` is how messages refer to the text."""
    try:
        if _DEEP_KEY.search(text):
            raise RecursionError
        return respelled(tomllib.loads(text))
    except RecursionError:
        raise InputError(f"{name}: it is nested over {DEEPEST} levels deep; a model needs only a few") from None
    except ValueError as error:
        if not isinstance(error, tomllib.TOMLDecodeError):
            raise InputError(f"{name}: a whole number in it has thousands of digits; write it like 1.5e9") from None
        number, lines = re.search(r"at line (\d+)", str(error)), text.split("\n")
        line = lines[int(number[1]) - 1] if number else text.rstrip().rpartition("\n")[2]
        bare = re.sub(_TEXT, '""', line[:1000]).partition("#")[0]
        remedies = [remedy for pattern, remedy in _BY_COMPLAINT.items() if re.search(pattern, str(error))]
        remedies += [remedy for pattern, remedy in _BY_LINE.items() if re.search(pattern, bare)]
        raise InputError(f"{name}: {error} in {show(line.strip(' '))}; {remedies[0]}") from None
