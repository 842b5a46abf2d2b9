"""TOML as people type it: a value need not be quoted, so `1d-8`, `2*pi` and `Ia-3d` all arrive as text."""

import json
import re
import tomllib
from typing import Any

from ..errors import InputError
from ..text import normalise

_TOKEN = re.compile(
    r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|\#[^\n]*'''
    r"""|(?P<curly>[“„‘][^”“’\n]*[”“’])|(?P<bare>[^\s,\[\]{}=#"'][^,\[\]{}=#"'\n]*)|[\s\S]"""
)
_NUMBER = re.compile(r"[+-]?(0|[1-9][0-9]{0,17})(_[0-9]{3}){0,5}(\.[0-9]+)?([eE][+-]?[0-9]+)?")
# A backslash that starts no escape of TOML's can only be part of a Windows path.
_WINDOWS_PATH = re.compile(r'"[^"\n]*\\(?!["\\bfnrt]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})[^"\n]+"')


def loads(text: str, source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(_quoted(text))
    except RecursionError:
        raise InputError(f"{source}: the brackets are nested too deeply.") from None
    except tomllib.TOMLDecodeError as error:
        cause = str(error).split(" (at ")[0]
        found = re.search(r"at line (\d+)", str(error))
        lines = text.split("\n")
        number = min(int(found[1]), len(lines)) if found else len(text.rstrip().split("\n"))
        line = lines[number - 1].strip()[:80]
        advice = "Write [table] headers and key = value lines, and start a comment with #."
        if re.search(r"=\s*\S?\d+,\d", line):
            advice = "Write a decimal with a point, and a list in [brackets]."
        elif "overwrite" in cause or "twice" in cause:
            advice = "Give each key and each table once."
        raise InputError(f"{source}, line {number}: cannot read '{line}' ({cause}). {advice}") from None


def _quoted(text: str) -> str:
    """The same lines, with every bare value that is no TOML number or truth value put in quotes."""
    parts: list[str] = []
    in_value, depth = False, 0
    for match in _TOKEN.finditer(text):
        token = match[0]
        if match["curly"]:
            token = json.dumps(token[1:-1], ensure_ascii=False)
        elif match["bare"]:
            token = normalise(token).strip()
            if in_value and token and text[match.end() : match.end() + 1] != "=":
                token = _value(token)
            elif not token.isascii():
                # TOML wants quotes round a key such as ε.
                token = ".".join(json.dumps(part.strip(), ensure_ascii=False) for part in token.split("."))
        elif _WINDOWS_PATH.fullmatch(token) and "\\\\" not in token:
            token = token.replace("\\", "\\\\")
        elif token == "=":
            in_value = True
        elif in_value and token in "[]{}":
            depth += 1 if token in "[{" else -1
        elif token == "\n":
            in_value = depth > 0
        elif token.isspace():
            token = " "
        parts.append(token)
    return "".join(parts)


def _value(token: str) -> str:
    if token.lower() in ("true", "false"):
        return token.lower()
    return token if _NUMBER.fullmatch(token) else json.dumps(token, ensure_ascii=False)
