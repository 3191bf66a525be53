"""An input may be given as a path or as an object, alone or in a list."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from krux_io.tables.id_lists import read_id_list
from krux_io.validation import as_texts


def is_path(item: object) -> bool:
    return isinstance(item, str | os.PathLike)


def name_of(item: Any, otherwise: str) -> str:
    return os.fspath(item) if is_path(item) else otherwise


def listed(items: Any) -> list[Any]:
    if items is None:
        return []
    is_several = isinstance(items, Iterable) and not is_path(items) and not hasattr(items, "shape")
    return list(items) if is_several else [items]


def id_list(ids: Any, name: str, count_known: Callable[[list[str]], int]) -> list[str]:
    return read_id_list(Path(ids), count_known) if is_path(ids) else list(dict.fromkeys(as_texts(ids, name)))
