"""Bytes to text."""

import codecs
import re

from jaxgrowth.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "backslashreplace") for byte in range(128, 256)
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950", "mac_roman"]


def to_utf8(name: str, data: bytes) -> tuple[bytes, list[str]]:
    """The file as UTF-8 with no byte-order mark, and a note if its encoding was a guess."""
    try:
        text, notes = _decode(data)
    except UnicodeError:
        raise _not_text(name) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    start = text[:10_000]
    if len(re.findall("[\0-\x08\x0e-\x1a]", start)) > 1 + len(start) // 50:
        raise _not_text(name)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name}, row {line}: a NUL byte, so the file is damaged. Save it again.")
    return text.encode(), notes


def _not_text(name: str) -> InputError:
    return InputError(
        f"{name} is damaged or is not a table. Save it as CSV UTF-8, xlsx or Parquet."
    )


def _decode(data: bytes) -> tuple[str, list[str]]:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding), []
    # Digits and separators in UTF-16 have a zero for every other byte.
    even, odd = data[0:2000:2], data[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 3 and low.count(0) < len(low) / 10:
            return data.decode(encoding), []
    try:
        return data.decode(), []
    except UnicodeDecodeError:
        data = data.removeprefix(codecs.BOM_UTF8)
        encoding = _code_page(data)
    note = f"The file is not UTF-8; read it as {encoding}. If names look wrong, save as CSV UTF-8."
    if encoding == "cp1252":
        # Files joined end to end can mix this with UTF-8, and a label must read alike in both.
        return data.decode(errors="surrogateescape").translate(_WESTERN), [note]
    return data.decode(encoding), [note]


def _code_page(data: bytes) -> str:
    """Western, unless whole words are outside ASCII: detectors go astray on a few accents."""
    first = re.search(rb"[\x80-\xff]", data)
    start = data.rfind(b"\n", 0, first.start() if first else 0) + 1
    sample = b"\n".join(
        line for line in data[start : start + 100_000].splitlines()[:2000] if not line.isascii()
    )
    if not re.search("[\udc80-\udcff]{3}", sample.decode(errors="surrogateescape")) and not (
        re.search(rb"[\x80-\xff]{5}", sample)
    ):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
