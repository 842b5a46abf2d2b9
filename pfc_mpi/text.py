"""Text as people save it: the one place that decodes a file and reads a number. And text as we write it."""

import codecs
import csv
import io
import math
import re
import stat
from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

from . import limits
from .errors import InputError

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKERS = {"gzip": rb"\x1f\x8b\x08", "bz2": rb"BZh[1-9]1AY&SY", "lzma": rb"\xfd7zXZ"}
_SAMPLE = 4096
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_LOOKALIKES = {
    **dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2015\u2212\ufe63\uff0d", "-"),
    **dict.fromkeys("\u00a0\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B))), " "),
    **dict.fromkeys("\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff", ""),
}
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?", re.ASCII | re.IGNORECASE)


def read_bytes(path: Path, count: int, limit: int | None = None) -> bytes:
    """The first `count` bytes, or all for −1, of an ordinary file of at most `limit` bytes."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder. Name a file in it.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is a pipe or a device. Save its content as a file, and name that.")
        if limit is not None and status.st_size > limit:
            raise InputError(
                f"{path} has {status.st_size:,} bytes, past the limit of {limit:,} for a file of its kind. "
                "Check that it is the file you mean."
            )
        with path.open("rb") as file:
            return file.read(count)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {cause}. Check its name and its permissions.") from None


def packer_of(path: Path) -> str | None:
    """The name of the standard module that unpacks a compressed file."""
    head = read_bytes(path, 10)
    return next((name for name, signature in _PACKERS.items() if re.match(signature, head)), None)


def read_unpacked(path: Path, count: int, limit: int | None = None) -> bytes:
    """As `read_bytes`, but through gzip, bzip2 or xz."""
    if (packer := packer_of(path)) is None:
        return read_bytes(path, count, limit)
    try:
        with import_module(packer).open(path) as file:
            # Seeking unpacks without keeping, so too large a file costs no memory.
            size = 0 if limit is None else file.seek(min(limit, limits.UNPACKED_BYTES) + 1)
            file.seek(0)
            if limit is None or size <= min(limit, limits.UNPACKED_BYTES):
                return file.read(count)
    except Exception as error:  # Each module has errors of its own.
        raise InputError(f"{path} is compressed, and damaged or cut short ({error}). Copy it again.") from None
    raise InputError(
        f"{path} unpacks to more than the limit of {size - 1:,} bytes. If it is the file you mean, unpack it first."
    )


def read_text(path: Path, limit: int) -> str:
    """The text of a file of at most `limit` bytes, with every line ended by a plain newline."""
    return as_text(read_unpacked(path, -1, limit), path)


def as_text(data: bytes, path: Path) -> str:
    text = _decode(data, path)
    if "\0" in text or _CONTROL.search(text, 0, _SAMPLE):
        raise InputError(f"{path} holds binary data where text is expected. Save it as plain text, in UTF-8.")
    if "\r" in text:
        # A CRLF file that passes through Windows' text mode again gains a second CR.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    body, mark, rest = text.partition("\x1a")
    if mark and not rest.replace("\x1a", "").strip():
        text = body
    return text.lstrip("\ufeff")


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    if encoding:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            raise InputError(
                f"{path} starts as {encoding.upper()} but is damaged or binary. Save it again, in UTF-8."
            ) from None
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Numbers and keywords are ASCII in every code page, so a wrong guess only garbles remarks and names.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _unmarked_utf16(data: bytes) -> str | None:
    """Text that is mostly ASCII has a NUL in every other byte of its UTF-16."""
    even, odd = data[0:_SAMPLE:2], data[1:_SAMPLE:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 20 * low.count(0) < len(low):
            return name
    return None


def normalise(text: str) -> str:
    """ASCII for the minus signs and spaces that word processors and web pages put in its place."""
    if not text.isascii():
        # Far faster than str.translate on a large table.
        for lookalike, plain in _LOOKALIKES.items():
            text = text.replace(lookalike, plain)
    return text


def parse_number(text: str) -> float:
    """A finite number, with an exponent in C's or Fortran's spelling. Anything else is a ValueError."""
    plain = normalise(text).strip()
    if not _NUMBER.fullmatch(plain):
        raise ValueError(f"{quoted(text)} is not a number")
    value = float(plain.lower().replace("d", "e"))
    if not math.isfinite(value):
        raise ValueError(f"{quoted(text)} is too large a number")
    return value


def quoted(text: str) -> str:
    """A piece of a user's file, made short and printable for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def numbers_text(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.8g}" for value in values) or "none"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def table_text(rows: Mapping[str, object]) -> str:
    """Two columns. A value that is None is left out."""
    width = max(map(len, rows))
    return "\n".join(
        f"{name:<{width}}  " + str(value).replace("\n", "\n" + " " * (width + 2))
        for name, value in rows.items()
        if value is not None
    )


def grouped_text(groups: Mapping[str, Mapping[str, str]]) -> str:
    """Two columns under several titles, aligned throughout."""
    width = max(len(name) for rows in groups.values() for name in rows)
    return "\n\n".join(
        "\n".join([f"{title}:", *(f"  {name:<{width}}  {text}" for name, text in rows.items())])
        for title, rows in groups.items()
    )


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    out = io.StringIO()
    for row in (header, *rows):
        cells = [f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell for cell in row]
        csv.writer(out, lineterminator="\n").writerow(cells)
    return out.getvalue()
