"""Find the files that a result was made from, and make sure that they still hold the same bytes."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from krux_engine.pipeline.inputs.fingerprints import fingerprint
from krux_io.errors import InputError, flag, notice
from krux_io.results.metadata import InputFile


class InputLocator:
    """The recorded inputs of the result at `result`."""

    def __init__(self, result: Path, records: list[InputFile]) -> None:
        self._result, self._records = result, records
        self._fingerprints: dict[Path, str] = {}

    def recorded(self, option: str) -> list[InputFile]:
        return [record for record in self._records if record.option == option]

    def find(self, option: str) -> list[Path]:
        """The files of `option`: where they were, or else beside the result or in the current folder."""
        found = [(record, self._find(record)) for record in self.recorded(option)]
        # Only the main file of a genotype source has a format. Its adapter finds the others.
        return list(dict.fromkeys(path for record, path in found if option != "genotypes" or record.format))

    def check(self, files: Iterable[tuple[str, Path]]) -> None:
        """Refuse any file that is not, byte for byte, one that the scan read for the same option."""
        for option, path in files:
            records = self.recorded(option)
            # What came through a pipe has no size, and no fingerprint to compare.
            if (
                records
                and all(record.bytes for record in records)
                and not any(self._is(record, path) for record in records)
            ):
                names = ", ".join(Path(record.path).name for record in records[:3])
                raise InputError(
                    f"{path} differs from what {self._result} was made from ({names}). "
                    f"Name the original with {flag(option)}, or scan again."
                )

    def _find(self, record: InputFile) -> Path:
        old = Path(record.path)
        if self._is(record, old):
            if record.modified not in (None, old.stat().st_mtime):
                notice(f"{old} was modified after the scan, though its fingerprinted pieces are the same.")
            return old
        for path in self._result.absolute().parent / old.name, Path(old.name).absolute():
            if self._is(record, path):
                fate = "has changed" if old.exists() else "is gone"
                notice(f"{old} {fate}, so {path} is read, which holds what the scan read.")
                return path
        remedy = f"with {flag(record.option)}"
        if old.is_file():
            raise InputError(
                f"{old} has changed since {self._result} was made. Name the original {remedy}, or scan again."
            )
        raise InputError(
            f"{self._result} was made from {old}, which is no longer there. Name its new place {remedy}."
        )

    def _is(self, record: InputFile, path: Path) -> bool:
        if not path.is_file() or path.stat().st_size != record.bytes:
            return False
        if path not in self._fingerprints:
            self._fingerprints[path] = fingerprint(path)
        return self._fingerprints[path] == record.fingerprint
