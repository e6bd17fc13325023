"""Text files in the encodings that editors and instruments save."""

import codecs

LEGACY = "cp1252"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def text_encoding(head: bytes) -> str:
    """From a file's first bytes: what its byte-order mark declares, or else what they fit.

    >>> [text_encoding("5 µs".encode(name)) for name in ("utf-8", "utf-16-be", "cp1252")]
    ['utf-8', 'utf-16-be', 'cp1252']
    """
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    even, odd = head[:2000:2], head[1:2000:2]
    for name, low, high in (("utf-16-le", even, odd), ("utf-16-be", odd, even)):
        if 2 * high.count(0) > len(high) and 0 not in low:
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return LEGACY
    return "utf-8"
