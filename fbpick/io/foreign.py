"""Names the files that fbpick recognises but cannot read."""

import re
import struct

from fbpick.errors import InputError
from fbpick.io.peek import Peek
from fbpick.traces.segy_fields import FORMAT_CODES, TRACE_HEADER_BYTES

_UNPACK = "Unpack it first; only a single file in gzip is read directly."
_CONVERT = "Convert it to SEG-Y shot gathers first."
_SIGNATURES = (
    (rb"PK\x03\x04", "a zip archive", _UNPACK),
    (rb"BZh[1-9]1AY", "a bzip2 file", _UNPACK),
    (rb"\xfd7zXZ\0", "an xz file", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard file", _UNPACK),
    (rb"\x1f\x8b\x08", "a gzip file, packed twice or named as SU", _UNPACK),
    (rb".{257}ustar", "a tar archive", _UNPACK),
    (rb"\x89HDF\r\n", "an HDF5 file", _CONVERT),
    (rb"\d{6}[DRQM][ \0]|MS\x03", "a miniSEED file", _CONVERT),
)


class NotThisContainerError(InputError):
    """The file does not begin like the container that was tried."""


class TextFileError(InputError):
    """The file holds text, as field notes and pick lists do."""


def refuse_foreign(peek: Peek) -> None:
    """Say what a file is, if it begins as a known other format does."""
    head = peek.read(0, 8192)
    if _is_text(head):
        raise TextFileError(
            f"{peek.path}: it is a text file, not a seismic file. Give SEG-Y, SEG-D, SEG-2 or SU."
        )
    for pattern, name, remedy in _SIGNATURES:
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"{peek.path}: it is {name}, which fbpick cannot read. {remedy}")


def refuse_passcal(peek: Peek) -> None:
    """PASSCAL's one-trace files have no file header, so they could pass for SU."""
    head = peek.read(0, TRACE_HEADER_BYTES).ljust(TRACE_HEADER_BYTES, b"\0")
    for mark in "><":
        is_32_bit, samples = struct.unpack_from(mark + "H22xI", head, 204)
        sample_bytes = 4 if is_32_bit else 2
        if samples and is_32_bit < 2 and peek.size == len(head) + samples * sample_bytes:
            raise InputError(
                f"{peek.path}: it is a PASSCAL SEG-Y trace, with no file header, which fbpick "
                "cannot read. Merge the traces into standard SEG-Y shot gathers first."
            )


def refuse_joined(peek: Peek, position: int, trace: int, byte_order: str) -> None:
    """Refuse a file that has a second file header where a trace should start."""
    order = ">" if byte_order == "big" else "<"
    data = peek.read(position, 3600).ljust(3600, b"\0")
    interval, samples, code = struct.unpack_from(order + "H2xH2xH", data, 3216)
    if code in FORMAT_CODES and interval and samples and text_header(data[:3200]) is not None:
        raise InputError(
            f"{peek.path}: it is several SEG-Y files joined end to end: another file header "
            f"follows the first {trace:,} traces, at byte {position:,}. Put the separate files "
            "in a folder, and give the folder."
        )


def text_header(data: bytes) -> str | None:
    """The text of a 3200-byte header in ASCII or EBCDIC, or None where it is not text."""

    def legibility(text: str) -> int:
        return len(re.findall(r"[A-Za-z0-9 .,:\0\r\n-]", text))

    text = max(data.decode("latin-1"), data.decode("cp037"), key=legibility)
    return text if legibility(text) > 0.6 * len(data) else None


def _is_text(head: bytes) -> bool:
    """A SEG-Y file that was cut in its text header is a damaged shot, and does not count."""
    is_utf16 = head[:2] in (b"\xff\xfe", b"\xfe\xff")
    text = head.decode("utf-16" if is_utf16 else "latin-1", "replace")
    if re.search(r"[\0-\x08\x0e-\x19]", text) or re.match(r"C[ 0]?1|\xc3[@\xf0\xf1]", text):
        return False
    return sum(map(str.isascii, text)) > 0.3 * len(text)
