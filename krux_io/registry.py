"""Find the adapter for a file. The built-in adapters register just as an outside package's do."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import fields, replace
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from krux_io.errors import InputError, notice
from krux_io.genotypes.rows import RowSource
from krux_io.genotypes.source import GenotypeOptions, GenotypeSource
from krux_io.model import PathLike
from krux_io.tables import read_head

GENOTYPES, EXPRESSION = "krux.genotypes", "krux.expression"

_BY_CONTENT = 3
_CONTENTS = {GENOTYPES: "genotypes", EXPRESSION: "expression"}
_FORMAT_OPTIONS = {GENOTYPES: "--genotype-format", EXPRESSION: "--expression-format"}

_QUALITY_OPTIONS = {
    "needs_r2": ("--min-r2", "imputation quality", "a VCF, BCF or PGEN"),
    "needs_filter": ("--pass-only", "FILTER column", "a VCF, BCF or PGEN"),
    "min_depth": ("--min-depth", "read depths", "a VCF or BCF"),
    "min_quality": ("--min-quality", "genotype qualities", "a VCF or BCF"),
}


def open_genotypes(
    path: PathLike | GenotypeSource, options: GenotypeOptions | None = None, format: str | None = None
) -> GenotypeSource:
    """Open a genotype file of any known format, or of the one that `format` names.

    A source that is already built may stand in place of `path`. It is left as it is: what comes back is a
    source of the same data under `options`, so a region applies to it too. Options left at their defaults
    keep the values that the source was built with.
    """
    options = options or GenotypeOptions()
    if isinstance(path, GenotypeSource):
        _check_quality_options(path, options)
        return _under_options(path, options)
    source = _build(find_reader(GENOTYPES, path, format)[1], Path(path), options)
    _check_quality_options(source, options)
    if options.marker_positions is not None and Path(options.marker_positions) not in source.paths:
        notice(f"{source.paths[0]} has its own positions, so {options.marker_positions} is not used for it.")
    return source


def find_reader(group: str, path: PathLike, format: str | None = None) -> tuple[str, type]:
    """The name and class of the adapter for `path` among the entry points of `group`.

    The surest adapter wins. Of two that are equally sure, an outside package's wins over a built-in one.
    """
    path = Path(path)
    if format is not None:
        return _named_reader(group, format)
    head = read_head(path) if path.is_file() else b""
    if path.is_file() and not head:
        raise InputError(f"{path} is empty. Check the step that made it.")
    certainty, name, reader = _best_reader(group, path, head)
    # Only a prefix of genotype files may be no file. For any other path, reading says what is wrong with it.
    if not path.is_file() and (not certainty or group != GENOTYPES):
        read_head(path)
    if certainty < _BY_CONTENT:
        _refuse_other_kind(group, path, head)
    if certainty:
        return name, reader
    raise InputError(
        f"{path} is in no format of {_CONTENTS[group]} that krux knows ({', '.join(_entries(group))}). "
        f"Check that it is the right file and is not cut off, or use {_FORMAT_OPTIONS[group]}."
    )


@cache
def _entries(group: str) -> dict[str, EntryPoint]:
    found = sorted(entry_points(group=group), key=lambda entry: (not _is_built_in(entry), entry.name))
    if not found:
        raise InputError(f"No adapter is registered under {group}. Install krux-eqtl with pip to mend that.")
    return {entry.name: entry for entry in found}


def _is_built_in(entry: EntryPoint) -> bool:
    return entry.module.startswith("krux_io.")


def _named_reader(group: str, format: str) -> tuple[str, type]:
    entries = _entries(group)
    name = format if format in entries else format.lower()
    if name not in entries:
        raise InputError(
            f"{format!r} is no known format of {_CONTENTS[group]}. Choose from: {', '.join(entries)}."
        )
    try:
        return name, entries[name].load()
    except Exception as error:
        raise InputError(f"{_failure(entries[name], error)} Repair or reinstall its package.") from error


def _best_reader(group: str, path: Path, head: bytes) -> tuple[int, str, type]:
    best: tuple[int, str, type] = 0, "", object
    return max([*reversed(list(_scores(group, path, head))), best], key=lambda scored: scored[0])


def _scores(group: str, path: Path, head: bytes) -> Iterator[tuple[int, str, type]]:
    for name, entry in _entries(group).items():
        try:
            reader = entry.load()
            yield int(reader.recognise(path, head)), name, reader
        except Exception as error:
            if _is_built_in(entry):
                raise
            notice(f"{_failure(entry, error)} It was passed over.")


def _failure(entry: EntryPoint, error: Exception) -> str:
    return f"The adapter {entry.name!r} ({entry.value}) failed with {type(error).__name__}: {error}."


def _refuse_other_kind(group: str, path: Path, head: bytes) -> None:
    other = GENOTYPES if group == EXPRESSION else EXPRESSION
    certainty, name, _ = _best_reader(other, path, head)
    if certainty == _BY_CONTENT:
        kind = "PLINK .bed" if name == "plink" else name.upper()
        raise InputError(
            f"{path} holds {_CONTENTS[other]} in the {kind} format, but {_CONTENTS[group]} should be here. "
            f"Give it to --{_CONTENTS[other]}, not to --{_CONTENTS[group]}."
        )


def _build(reader: Any, path: Path, options: GenotypeOptions) -> GenotypeSource:
    try:
        return reader(path, options)
    except OSError as error:
        raise InputError(
            f"{error.filename or path} cannot be read: {error.strerror or error}. Check the path."
        ) from None


def _check_quality_options(source: GenotypeSource, options: GenotypeOptions) -> None:
    for name, (option, needed, formats) in _QUALITY_OPTIONS.items():
        if getattr(options, name) and name not in source.quality_options:
            given = f"{source.paths[0]}, as its format is {source.format}" if source.paths else "memory"
            raise InputError(
                f"{option} can't be applied: krux reads no {needed} from {given}. "
                f"Give {formats}, or filter the genotypes first and leave out {option}."
            )


def _under_options(source: GenotypeSource, options: GenotypeOptions) -> GenotypeSource:
    own = source.options if isinstance(source, RowSource) else GenotypeOptions()
    changes = {
        field.name: value
        for field in fields(options)
        if field.name != "sample_hint"
        and (value := getattr(options, field.name))
        and value != getattr(own, field.name)
    }
    if source.paths and changes:
        return _build(type(source), source.paths[0], replace(own, **changes))
    changes.pop("needs_probabilities", None)
    if changes.get("field", "").upper() == source.field:
        del changes["field"]
    if not changes:
        return source
    if not isinstance(source, RowSource) or changes.keys() - {"region", "by_marker"}:
        raise InputError(
            f"Genotypes in memory cannot take the options {', '.join(changes)}. "
            "Build them as they should be scanned."
        )
    narrowed = copy.copy(source)
    narrowed.options = replace(own, **changes)
    return narrowed
