"""The members of an HDF5 group, under the names by which a user knows them."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable
from typing import Any

INDEX = "_index"
"""The name of the index of an AnnData frame, in any encoding."""

# From AnnData 0.14, members may be numbered, with their names in a list: that list, and their prefix.
_NUMBERED = {("dataframe", "0.3.0"): ("columns", "column"), ("dict", "0.2.0"): ("keys", "item")}


def as_name(name: str | bytes) -> str:
    """A name with its accents in one form, whether it came in UTF-8 or in Western European."""
    raw = name if isinstance(name, bytes) else name.encode(errors="surrogateescape")
    try:
        return unicodedata.normalize("NFC", raw.decode())
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def attribute(node: Any, *names: str) -> str:
    """The first of these attributes that a node has, as text."""
    value = next((node.attrs[name] for name in names if name in node.attrs), "")
    return as_name(value if isinstance(value, bytes) else str(value))


def encoding_of(node: Any) -> tuple[str, str]:
    """The type and version that AnnData gives a node."""
    return attribute(node, "encoding-type"), attribute(node, "encoding-version")


def members(group: Any, read: Callable[[Any], Any]) -> dict[str, bytes]:
    """The key of each member, by name. `read` gives the contents of a dataset."""
    keys = {as_name(key): key for key in group.id}
    if encoding_of(group) not in _NUMBERED:
        index = attribute(group, INDEX)
        return keys | ({INDEX: keys[index]} if index in keys else {})
    listed, prefix = _NUMBERED[encoding_of(group)]
    named = {as_name(name): f"{prefix}_{at}".encode() for at, name in enumerate(read(group[listed]))}
    if "df:index" in group.attrs:
        named[INDEX] = f"{prefix}_{group.attrs['df:index']}".encode()
    return {name: key for name, key in named.items() if name}
