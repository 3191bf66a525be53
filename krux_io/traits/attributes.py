"""The ninth column of a GTF (`key "value";`) or a GFF3 (`key=value;`)."""

from __future__ import annotations

import re
from functools import cache
from urllib.parse import unquote

_QUOTED = r'[^"\\]*+(?:\\.[^"\\]*+)*+'
# Quotes protect a semicolon only in a GTF, where `#` also starts a comment.
_ATTRIBUTE = rf'[ ;]*+[^ =;#][^ =;]*+(?: ++"{_QUOTED}"|[^;]*+)'
# A GFF3's, a quoted one (in which a spreadsheet may have doubled the quotes), or a bare one.
_VALUE = rf' *+=([^;]*+)| ++"(?:"(?=\w))?({_QUOTED})"| ++([^;"#]*+)'


@cache
def _pattern(key: str) -> re.Pattern[str]:
    """It passes over whole attributes, so a key's name within a value is never taken for the key."""
    return re.compile(rf"(?:{_ATTRIBUTE})*?[ ;]*+{key}(?:{_VALUE})")


def _find(attributes: str, key: str) -> tuple[str, bool]:
    """A key's first value as it is written, and whether it is in GFF3's form."""
    match = _pattern(key).match(attributes) if key in attributes else None
    if match is None:
        return "", False
    return match[match.lastindex or 0].strip(' "'), match.lastindex == 1


def first_value(attributes: str, *keys: str) -> str:
    """The value of the first of these keys that has one, or empty text.

    >>> first_value('note "gene_name x; y"; gene_name "PIP2;1";', "gene_name")
    'PIP2;1'
    >>> first_value("Note=like ID 2;ID=DUR1%2C2", "gene_id", "ID")
    'DUR1,2'
    """
    for key in keys:
        text, is_gff3 = _find(attributes, key)
        if text:
            return unquote(text) if is_gff3 else text
    return ""


def spellings(attributes: str, *keys: str) -> list[str]:
    """The values of all these keys. One with escapes comes both ways, since some counting tools keep them."""
    found = []
    for key in keys:
        text, is_gff3 = _find(attributes, key)
        if text:
            found += [unquote(text), text] if is_gff3 and "%" in text else [text]
    return found


def parents(attributes: str) -> list[str]:
    """The IDs in a GFF3's `Parent`."""
    text, _ = _find(attributes, "Parent")
    return [unquote(each.strip()) for each in text.split(",")] if text else []
