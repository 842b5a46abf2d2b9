"""The numbers, names and signs of a formula, whether it was typed or pasted from a paper; and errors at a place."""

import re
import unicodedata
from typing import Literal, NamedTuple

from ..errors import InputError

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_FRACTIONS = "¼½¾⅐-⅞"
_TOKEN = re.compile(
    r"(?P<space>\s+)"
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)"
    rf"|(?P<fraction>[{_FRACTIONS}])"
    rf"|(?P<exponent>[⁺⁻]?[{_SUPERSCRIPTS}]+)"
    rf"|(?P<name>[^\W\d{_SUPERSCRIPTS}{_FRACTIONS}](?:[^\W{_SUPERSCRIPTS}{_FRACTIONS}]|[\u0300-\u036f])*)"
    r"|(?P<sign>\*\*|[<>=!]=|.)",
    re.DOTALL,
)
_SIGNS = {"**": "^", "ˆ": "^", **dict.fromkeys("×·⋅∙∗•", "*"), **dict.fromkeys("÷∕⁄", "/")}
_SIGNS |= {"≤": "<=", "≥": ">=", "≠": "!=", "∣": "|"}
# So many characters are shown on each side of a mistake.
_CONTEXT = 40


class Token(NamedTuple):
    kind: Literal["number", "exponent", "name", "sign", "end"]
    #: In its plain spelling.
    text: str
    start: int
    stop: int


class FormulaError(InputError):
    """A mistake at some place in a text."""

    #: What is wrong, as the rest of a sentence whose subject is the text.
    cause: str
    #: Whether the text could not be read at all, as against having no meaning or no value.
    is_syntax: bool


def plain_name(name: str) -> str:
    """One spelling for the forms of a letter, such as ϕ and φ, and for a subscript and its digit."""
    return unicodedata.normalize("NFKC", name)


def is_name(text: str) -> bool:
    match = _TOKEN.fullmatch(text)
    return match is not None and match.lastgroup == "name"


def tokens(text: str) -> list[Token]:
    found = []
    for match in _TOKEN.finditer(text):
        word, place = match[0], match.span()
        if match.lastgroup == "number":
            found.append(Token("number", word.lower().replace("d", "e"), *place))
        elif match.lastgroup == "fraction":
            found.append(Token("number", repr(unicodedata.numeric(word)), *place))
        elif match.lastgroup == "exponent":
            found.append(Token("exponent", plain_name(word).replace("−", "-"), *place))
        elif match.lastgroup == "name":
            found.append(Token("name", plain_name(word), *place))
        elif match.lastgroup == "sign":
            found.append(Token("sign", _SIGNS.get(word) or plain_name(word), *place))
    end = len(text.rstrip())
    return [*found, Token("end", "", end, end + 1)]


def error_at(text: str, start: int, stop: int, subject: str, cause: str, is_syntax: bool = False) -> FormulaError:
    """Its message shows the line, and marks the characters from `start` to `stop`."""
    first, last = text.rfind("\n", 0, start) + 1, (text + "\n").find("\n", start)
    line = f"line {text.count(chr(10), 0, start) + 1}, " if "\n" in text.strip() else ""
    stop = min(stop, start + _CONTEXT, max(last, start + 1))
    left, right = max(first, start - _CONTEXT), min(last, stop + _CONTEXT)
    before, after = "…" * (left > first) + text[left:start], text[start:right] + "…" * (right < last)
    shown = "".join(each if each.isprintable() else " " for each in before + after)
    error = FormulaError(
        f"{subject}, at {line}character {start - first + 1}, {cause}\n"
        f"    {shown}\n    {' ' * len(before)}{'^' * (stop - start)}"
    )
    error.cause, error.is_syntax = cause, is_syntax
    return error
