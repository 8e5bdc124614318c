"""From a path to text: the size limit, compression, encodings and line ends."""

import codecs
import gzip
import io
import re
import zlib
from pathlib import Path

from agents.graph_files import limits
from agents.graph_files.faults import fault, show
from porthamiltonian import ModelError

_MARKS = {  # UTF-32 first: its little-endian mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
# Read as Windows-1252, UTF-8 shows as such pairs, and other alphabets as runs of accented letters.
_NOT_WESTERN = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|[\x80-\xff]{4}")
_REMEDY = "save the file as UTF-8, or give read_graph its encoding, such as encoding='cp1250'"


def read_text(path: Path, encoding: str | None, notes: list[str]) -> str:
    """The file's text, with "\\n" for every line end. A guess at the encoding goes into `notes`."""
    data = _read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ModelError("this is a workbook or a zip archive; save the edges as CSV, or unpack it")
    encoding = _marked_encoding(data) or encoding or _implied_encoding(data)
    text = _decode_unmarked(data, notes) if encoding is None else _decode(data, encoding)
    # Joined files have byte-order marks in the middle, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    text = re.sub(r"\r\r?\n?", "\n", text) if "\r" in text else text
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise fault(line, f"{show(control[0])} is not text; is this a graph file?")
    return text


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = _up_to_the_limit(file)
        if data.startswith(b"\x1f\x8b") and len(data) <= limits.MAX_BYTES:
            data = _up_to_the_limit(gzip.GzipFile(fileobj=io.BytesIO(data)))
    except (OSError, EOFError, ValueError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise ModelError(f"cannot read the file: {reason}") from None
    if len(data) > limits.MAX_BYTES:
        raise ModelError(f"the file holds more than the limit of {limits.MAX_BYTES // 2**20} MiB")
    return data


def _up_to_the_limit(file: io.BufferedIOBase) -> bytes:
    """In pieces, since Windows commits all the memory that one read asks for."""
    data = bytearray()
    while len(data) <= limits.MAX_BYTES and (piece := file.read(1 << 16)):
        data += piece
    return bytes(data)


def _marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def _implied_encoding(data: bytes) -> str | None:
    """UTF-16 by the zero bytes of its ASCII characters, or what an XML declaration names."""
    start = data[:1000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    declared = _DECLARATION.match(start)
    # A declaration that is legible as ASCII is not in UTF-16, whatever it says.
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return None


def _decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise fault(line, f"this is not {encoding} text; {_REMEDY}") from None
    except (LookupError, TypeError, ValueError):
        raise ModelError(f"unknown encoding {show(encoding)}; {_REMEDY}") from None


def _decode_unmarked(data: bytes, notes: list[str]) -> str:
    """UTF-8, or else Windows-1252: a wrong code page misspells names but joins the same nodes."""
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError as error:
        position = error.start
    line = data.count(b"\n", 0, position) + 1
    if _NOT_WESTERN.search(data):
        raise fault(line, f"this is not UTF-8, and the file is not all Windows-1252; {_REMEDY}")
    text = _decode(data, "cp1252")
    sample = text[text.rfind("\n", 0, position) + 1 : position + 50].partition("\n")[0].strip()
    notes.append(
        f"line {line}: not UTF-8, so read as Windows-1252: {show(sample)}; "
        f"if that is misspelt, {_REMEDY}"
    )
    return text
