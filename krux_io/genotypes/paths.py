"""Make sense of the genotype paths that a shell glob gives."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from krux_io.errors import InputError, notice
from krux_io.genotypes.source import GenotypeSource
from krux_io.model import DataFrame, PathLike

# Each companion file, and the endings of the main files that it may serve.
_COMPANIONS = {
    r"\.(tbi|csi|bgi|gzi|pgi|md5)$": [""],
    r"\.(bim|fam)$": [".bed", ".pgen"],
    r"\.(pvar|psam)(\.zst|\.gz)?$": [".pgen"],
    r"\.sample$": [".bgen"],
    r"\.(log|nosex|hh)$": [".bed", ".pgen", ".bgen", ".vcf", ".vcf.gz", ".bcf"],
}
_ENDING = re.compile(r"\.(bed|pgen|bgen|bcf|vcf(\.b?gz)?)$", re.I)


def main_files(items: Sequence[PathLike | GenotypeSource]) -> list[Path | GenotypeSource]:
    """Expand patterns that no shell did, and leave out indexes and other companions of the files given."""
    found = [each for item in items for each in _expanded(item)]
    paths = {str(each) for each in found if isinstance(each, Path)}
    kept = [each for each in found if not (isinstance(each, Path) and _is_companion(str(each), paths))]
    if not kept:
        raise InputError("No genotype file was given. Name at least one with --genotypes.")
    return kept


def without_repeats(sources: Sequence[GenotypeSource]) -> list[GenotypeSource]:
    """Each source once, since markers that are read twice would be counted twice."""
    unique: dict[object, GenotypeSource] = {}
    stems: dict[str, Path] = {}
    for source in sources:
        if not source.paths:
            unique.setdefault(id(source), source)
            continue
        path = source.paths[0]
        status = path.stat()
        key = (status.st_dev, status.st_ino) if status.st_ino else path.resolve()
        if key in unique:
            notice(f"{path} was given more than once, and is read once.")
        elif (twin := stems.setdefault(_ENDING.sub("", os.path.abspath(path)), path)) != path:
            raise InputError(
                f"{twin} and {path} seem to be the same genotypes in two formats, which would count every "
                "marker twice. Give one of them, or rename one if they differ."
            )
        unique.setdefault(key, source)
    return list(unique.values())


def _expanded(item: object) -> Sequence[Any]:
    if isinstance(item, GenotypeSource | DataFrame):
        return [item]
    if not isinstance(item, str | os.PathLike):
        raise InputError(
            f"The genotypes must be paths, frames or genotype sources, not {type(item).__name__}."
        )
    text = os.fspath(item)
    matches = sorted(glob.glob(text)) if re.search(r"[*?\[]", text) and not os.path.exists(text) else []
    return [Path(each) for each in matches or [text]]


def _is_companion(path: str, paths: set[str]) -> bool:
    for pattern, endings in _COMPANIONS.items():
        if (match := re.search(pattern, path)) and any(
            path[: match.start()] + end in paths for end in endings
        ):
            return True
    return False
