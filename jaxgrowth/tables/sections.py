"""Files with several kinds of record one after another, as ICES DATRAS exchange files have."""

import re

_HEADER = re.compile(rb'"?Record(Type|Header)"?([,;\t])', re.IGNORECASE)
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n|$)")


def one_section(data: bytes, kind: str) -> tuple[bytes, list[str]]:
    """The file with only its records of this `kind`, such as CA, and a note if it had others.

    The other lines are left empty, so that rows keep their numbers.
    """
    if not _HEADER.match(data):
        return data, []
    lines, kinds = _LINE.findall(data), list[bytes]()
    for line in reversed(lines):  # a header is of the kind of the records under it
        own = re.split(rb"[,;\t]", line[:8])[0].strip(b'" \r\n').upper()
        kinds.append(kinds[-1] if kinds and _HEADER.match(line) else own)
    wanted = kind.encode()
    if wanted not in kinds or not {b"HH", b"HL", b"CA"}.intersection(kinds) - {wanted}:
        return data, []
    kept = (line if own == wanted else b"\n" for line, own in zip(lines, kinds[::-1], strict=True))
    return b"".join(kept), [f"Read only the {kind} records."]
