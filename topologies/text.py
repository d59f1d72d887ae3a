"""A file's bytes as text, however it was saved."""

import codecs
import io
import logging
import re
import sys
import unicodedata
import zipfile
import zlib
from pathlib import Path

from topologies.fields import InputError, UnknownFormat

LARGEST_FILE_BYTES = 32 << 20
_ZIP = b"PK\x03\x04"
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
log = logging.getLogger(__name__)


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return the file's text with plain line ends. `-` is standard input."""
    return as_text(read_bytes(path), path, encoding)


def read_bytes(path: Path) -> bytes:
    """Return the file's bytes, or just one too many if it is too large."""
    try:
        if str(path) == "-":
            return sys.stdin.buffer.read(LARGEST_FILE_BYTES + 1)
        with path.open("rb") as file:
            return file.read(LARGEST_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def as_text(data: bytes, path: Path, encoding: str | None = None) -> str:
    """Return the text of a file's bytes. That of a KMZ archive is its map."""
    data = _map_in(path, data) or data
    if len(data) > LARGEST_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {LARGEST_FILE_BYTES >> 20} MiB")
    if data.startswith((_ZIP, b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise UnknownFormat(
            f"{path}: a workbook or an archive; unpack it, or save the sheet as CSV"
        )
    encoding = encoding or _marked_encoding(data) or _likely_encoding(path, data)
    try:
        text = data.decode(encoding)
    except (UnicodeDecodeError, LookupError):
        raise UnknownFormat(f"{path}: not text in {encoding}; save it as UTF-8") from None
    text = re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a\x00"))
    if "\x00" in text:
        raise UnknownFormat(f"{path}: not a text file")
    return unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")


def members(data: bytes, ending: str) -> dict[str, bytes]:
    """Return the files of a ZIP archive whose names end so. Any other file has none."""
    if not data.startswith(_ZIP) or len(data) > LARGEST_FILE_BYTES:
        return {}
    found = {}
    room = LARGEST_FILE_BYTES
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for name in archive.namelist():
                if name.lower().endswith(ending) and not name.startswith("__MACOSX"):
                    with archive.open(name) as member:
                        found[name] = member.read(room + 1)
                    room -= len(found[name])
                    if room < 0:
                        raise InputError(f"larger than the limit of {LARGEST_FILE_BYTES >> 20} MiB")
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):  # damaged, or locked
        return {}
    return found


def _map_in(path: Path, data: bytes) -> bytes | None:
    """Return the map in a KMZ archive. DJI's hold a template, and the mission made from it."""
    for ending in ("doc.kml", ".wpml", ".kml"):
        found = members(data, ending)
        if len(found) > 1:
            raise InputError(f"{path}: holds {len(found)} maps; unpack the one to read")
        if found:
            return next(iter(found.values()))
    return None


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head.count(0) > len(head) // 4:
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([-\w]+)", head)
    return declared[1].decode() if declared else None


def _likely_encoding(path: Path, data: bytes) -> str:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        if b"\x00" in data.rstrip(b"\x00"):
            raise UnknownFormat(f"{path}: not a text file") from None
        line = data.count(b"\n", 0, error.start) + 1
        if re.search(rb"[\x80-\xff]{4}", data):  # no Western language has such runs
            cause = "neither UTF-8 nor Windows-1252; save it as UTF-8 (or import with --encoding)"
            raise InputError(f"{path}, line {line}: {cause}") from None
        if re.search(rb"[\xc2-\xc5][\x80-\xbf]", data):
            cause = "a byte that is not UTF-8, in a file that otherwise is; retype that character"
            raise InputError(f"{path}, line {line}: {cause}") from None
        log.warning("%s, line %d: not UTF-8, so read as Windows-1252", path, line)
        return "cp1252"
    return "utf-8"
