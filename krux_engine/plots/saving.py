"""Turn a figure into the bytes of a PNG, an SVG or a PDF."""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from krux_io.errors import InputError, notice
from krux_io.model import PathLike

DPI = 200

# Without a date, the same command gives the same bytes.
_METADATA: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}

# Journals ask for text that can be edited, and refuse the Type 3 fonts that are matplotlib's default.
_WHILE_SAVING: dict[Any, Any] = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "krux"}


def figure_format(out: PathLike) -> str:
    """`png`, `svg` or `pdf`, as the name says."""
    kind = Path(out).suffix.lower().removeprefix(".")
    if kind not in _METADATA:
        raise InputError(f"Cannot tell a picture's format from {out}. End the name with .png, .svg or .pdf.")
    return kind


def figure_bytes(figure: Figure, kind: str, dpi: float = DPI) -> bytes:
    buffer = io.BytesIO()
    with rc_context(_WHILE_SAVING), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure.savefig(buffer, format=kind, dpi=dpi, metadata=_METADATA[kind], facecolor="white")
    # Matplotlib warns once for every glyph, with a line of our source.
    for text in dict.fromkeys(str(each.message) for each in caught if each.category is UserWarning):
        if "missing from" not in text:
            notice(text)
    if kind != "svg" and any("missing from" in str(each.message) for each in caught):
        notice("The font lacks some letters of an ID, which show as boxes. An SVG keeps them.")
    return buffer.getvalue()
