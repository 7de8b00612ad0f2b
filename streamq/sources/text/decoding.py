"""Bytes to blocks of whole lines, whatever the compression, the encoding and the line ends."""

import codecs
import io
import re
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

from streamq.errors import InputError, unreadable
from streamq.sources.labels import decoded

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
NPY_SIGNATURE = b"\x93NUMPY"
FITS_SIGNATURE = b"SIMPLE  ="
# A line of more characters is taken for binary data, and would break the memory budget.
LONGEST_LINE = 1 << 20

_BLOCK_CHARACTERS = 1 << 17  # as Python strings, a block's cells then take a few megabytes
_HEAD_BYTES = 1024  # enough to tell the encoding, and the signature of a binary format
_MOST_HOLES = 2  # runs of NULs among those bytes
_MARKS = (  # UTF-32's mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    HDF5_SIGNATURE: "HDF5 in a pipe or an archive. Save it as a plain file",
    NPY_SIGNATURE: ".npy in a pipe or an archive. Save it as a plain file",
    b"PAR1": "Parquet in a pipe or an archive. Save it as a plain file",
    b"root\0": "ROOT in a pipe or an archive. Save it as a plain file",
    FITS_SIGNATURE: "FITS in a pipe. Save it as a file",
    b"CDF\x01": "netCDF-3 in a pipe or an archive. Save it as a plain file",
    b"CDF\x02": "netCDF-3 in a pipe or an archive. Save it as a plain file",
    b"\x0e\x03\x13\x01": "HDF4, which is not supported. Convert it with: h4toh5",
    b"ARROW1": "Arrow or Feather, which is not supported. Write it as Parquet",
    b"\xd0\xcf\x11\xe0": "an Excel .xls workbook, which is not supported. Export it as CSV",
    b"MATLAB 5.0": "a MATLAB file older than v7.3. Save it with -v7.3",
    b"PK\x03\x04": "a zip archive, such as .xlsx or .npz. Export a sheet as CSV, or unpack it",
    b"BZh91AY": "compressed with bzip2. Pipe it in: bzcat FILE | streamq analyze -",
    b"\xfd7zXZ": "compressed with xz. Pipe it in: xzcat FILE | streamq analyze -",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Pipe it in: zstdcat FILE | streamq analyze -",
}


class UnendedLine(str):
    """A last line that had no line end, as a writer leaves it when it stops or is killed."""


def file_blocks(path: str, label: str, encoding: str | None) -> Iterator[str]:
    try:
        with open(path, "rb") as file:
            yield from stream_blocks(file, label, encoding)
    except OSError as error:
        raise unreadable(label, error) from None


def stream_blocks(stream: BinaryIO, label: str, encoding: str | None) -> Iterator[str]:
    """Blocks of lines, each ending in "\\n"."""
    line, rest = 1, ""
    try:
        text = _decoded(stream, label, encoding)
        while data := text.read(_BLOCK_CHARACTERS):
            first_end = data.find("\n")
            if len(rest) + (len(data) if first_end < 0 else first_end) > LONGEST_LINE:
                raise InputError(
                    f"{label}, line {line}: over the limit of {LONGEST_LINE:,} characters. "
                    "Write one row on each line"
                )
            lines, end, rest = (rest + data).rpartition("\n")
            if end:
                line += lines.count("\n") + 1
                yield _decoded_as_windows_1252(lines + end)
    except (EOFError, zlib.error, OSError, UnicodeError) as error:
        raise InputError(
            f"{label} is truncated or damaged, at or after line {line} ({error}). Copy it again"
        ) from None
    if rest:
        yield UnendedLine(_decoded_as_windows_1252(rest + "\n"))


class _Rejoined(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._head.readinto(buffer) or self._rest.readinto(buffer)


def _decoded(stream: Any, label: str, encoding: str | None) -> io.TextIOWrapper:
    head = stream.read(_HEAD_BYTES)
    if head.startswith(b"\x1f\x8b"):
        import gzip

        stream = gzip.GzipFile(fileobj=io.BufferedReader(_Rejoined(head, stream)))
        head = stream.read(_HEAD_BYTES)
    for signature, what in _OTHER_FORMATS.items():
        if head.startswith(signature):
            raise InputError(f"{label} is {what}")
    encoding = encoding or _encoding_of(head)
    # A power cut leaves a run of NULs in a log. A binary format has them strewn about.
    start = re.sub("\0{4,}|\0+$", "", head.decode(encoding, "ignore"), count=_MOST_HOLES)
    if set(start) & set(map(chr, [*range(9), *range(14, 26)])) or (
        head and not start.strip() and b"\0" in head
    ):
        raise InputError(
            f"{label} is not HDF5, .npy or text, nor another known format. Check the file"
        )
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    return io.TextIOWrapper(io.BufferedReader(_Rejoined(head, stream)), encoding, errors)


def _encoding_of(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows as a zero beside each digit.
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[zeros::2].count(0) > len(head) / 4 > 4 * head[others::2].count(0):
            return encoding
    return "utf-8"


def _decoded_as_windows_1252(text: str) -> str:
    """Decode as Windows-1252 what was not UTF-8. Digits are the same in every code page."""
    if not text.isascii():
        text = decoded(text.replace("\ufeff", "").encode(errors="surrogateescape"))
    return text.replace("\x1a", "")  # DOS ends a file with it
