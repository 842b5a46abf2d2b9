"""One file's XML, and the numbers of its arrays: as text, in base64 or raw, inline or appended, plain or compressed."""

import base64
import lzma
import re
import zlib
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from ... import limits
from ...errors import InputError
from ...text import as_text, normalise, parse_number, quoted, read_unpacked

_UNPACKERS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
_APPENDED = re.compile(rb"<AppendedData([^>]*)>\s*_")


class Document:
    def __init__(self, path: Path) -> None:
        self.path, data = path, read_unpacked(path, -1, limits.VTK_FILE_BYTES)
        if data[:4].count(0) or data.startswith((b"\xff\xfe", b"\xfe\xff")):
            data = as_text(data, path).encode()
        found = _APPENDED.search(data)
        # Raw bytes are not XML, so they are set aside.
        self._appended = memoryview(data)[found.end() if found else 0 :]
        self._raw = bool(found and b"base64" not in found[1])
        text = normalise(as_text(data[: found.start()] + b"</VTKFile>" if found else data, path)).strip()
        if re.search(r"<!(?!--|\[CDATA\[)", text):
            raise InputError(
                f"{path} declares a document type or entities, which VTK never does. Remove the <!…> part."
            )
        self.root = fromstring(text)
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._count = np.dtype(self._order + ("u8" if self.root.get("header_type") == "UInt64" else "u4"))

    def numbers(self, array: Element, count: int) -> np.ndarray:
        """Exactly `count` of them."""
        where = f"{self.path}: array {quoted(array.get('Name', ''))}"
        if not re.fullmatch(r"(u?int|float)\d+", kind := array.get("type", "").lower()):
            raise InputError(f"{where} holds {quoted(kind)}, not numbers. Choose another with structure.dataset.")
        dtype, form = np.dtype(kind).newbyteorder(">" if self._order == ">" else "<"), array.get("format", "ascii")
        # VTK may put remarks about an array before or after its numbers.
        text = " ".join([array.text or "", *(child.tail or "" for child in array)])
        if form == "ascii":
            values = numbers_in(text)
        else:
            stored = self._appended[int(array.get("offset", 0)) :] if form == "appended" else text.encode()
            if form != "appended" or not self._raw:
                stored = memoryview(_decoded(bytes(stored)))
            values = np.frombuffer(self._payload(stored, count * dtype.itemsize, where), dtype)
        if len(values) != count:
            raise InputError(f"{where} has {len(values):,} numbers, but needs {count:,}. Check that the file is whole.")
        if not np.isfinite(values).all():
            raise InputError(f"{where} holds NaN or infinite values. Give a field that is finite.")
        return values

    def _payload(self, stored: Any, size: int, where: str) -> Any:
        """A count of bytes comes first. If compressed: a count of blocks, two plain sizes, and each packed size."""
        (first,), width = np.frombuffer(stored, self._count, 1).tolist(), self._count.itemsize
        if not (compressor := self.root.get("compressor")):
            return stored[width : width + first]
        if compressor not in _UNPACKERS:
            raise InputError(f"{where} is compressed by {quoted(compressor)}. Save it again with ZLib, LZMA or none.")
        if size > limits.UNPACKED_BYTES:
            raise InputError(
                f"{where} unpacks to more than the limit of {limits.UNPACKED_BYTES:,} bytes. "
                "Save it in pieces, or without compression."
            )
        start, plain = (3 + first) * width, bytearray()
        for packed in np.frombuffer(stored, self._count, first, 3 * width).tolist():
            plain += _UNPACKERS[compressor]().decompress(stored[start : start + packed], size + 8 - len(plain))
            start += packed
            if len(plain) > size:
                break
        return plain


def _decoded(text: bytes) -> bytes:
    """Headers and arrays are encoded one by one, so padding may stand in the middle."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.partition(b"<")[0].split()))))


def numbers_in(text: str) -> np.ndarray:
    try:
        return np.array(text.split(), float)
    except ValueError:
        return np.array([parse_number(word) for word in text.split()])
