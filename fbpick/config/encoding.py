"""Decodes text files as people and their editors save them."""

import codecs
from pathlib import Path

from fbpick.errors import unreadable


def detect_encoding(head: bytes) -> str:
    """The codec of a file that begins with `head`."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if head[1::2].count(0) > len(head) / 4 > head[::2].count(0):
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 4 > head[1::2].count(0):
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Keys, column names and numbers are ASCII, which all legacy code pages share.
        return "cp1252"
    return "utf-8-sig"


def read_text(path: Path, most_bytes: int = -1) -> str:
    """The file's text, or its first `most_bytes`, with plain newlines and spaces."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes)
    except OSError as error:
        raise unreadable(path, error) from None
    text = data.decode(detect_encoding(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")
