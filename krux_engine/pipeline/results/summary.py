"""What a result holds, as data and in words."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from krux_engine.pipeline.inputs.filters import REASONS
from krux_engine.stats.association.registry import find_test
from krux_engine.stats.shapes import SMALL_GROUP
from krux_io.results.metadata import RunMetadata, to_json
from krux_io.results.reader import ResultFile
from krux_io.results.schema import FORMAT_NAME

_FDR_LEVELS = (0.05, 0.1)


@dataclass(frozen=True)
class ResultInfo:
    format_version: int
    n_samples: int
    n_traits: int
    n_traits_tested: int
    n_markers_tested: int
    n_tests: int
    n_pairs: int
    n_pairs_at_fdr: dict[str, int] | None
    n_genes: int
    n_egenes: int | None
    run: RunMetadata

    @property
    def traits_dropped(self) -> dict[str, int]:
        return self.run.traits_dropped | {"with no marker to test": self.n_traits - self.n_traits_tested}

    @property
    def small_groups(self) -> int:
        """The tested markers that have a small group, if the test forms groups."""
        has_groups = find_test(self.run.parameters.test).genotypes != "dosages"
        return self.run.tally.remarks.get("small_group", 0) if has_groups else 0

    def to_json(self) -> dict[str, Any]:
        absent = ("run",) if self.run.scan == "egenes" else ("run", "n_genes", "n_egenes")
        counts = {name: value for name, value in vars(self).items() if name not in absent}
        return {"format": FORMAT_NAME} | counts | to_json(self.run)


def read_info(path: Path) -> ResultInfo:
    with ResultFile(path) as file:
        tests = file.read("traits", ["n_tests"])["n_tests"].to_numpy()
        return ResultInfo(
            format_version=file.format_version,
            n_samples=len(file.header().samples),
            n_traits=len(tests),
            n_traits_tested=int(np.count_nonzero(tests)),
            n_markers_tested=file.run.tally.markers.get("tested", 0),
            n_tests=int(tests.sum()),
            n_pairs=file.rows("pairs"),
            n_pairs_at_fdr=_significant(file),
            n_genes=file.rows("genes"),
            n_egenes=file.run.egenes.count if file.run.egenes else None,
            run=file.run,
        )


def _significant(file: ResultFile) -> dict[str, int] | None:
    if "qval" not in file.columns("pairs"):
        return None
    counts = np.zeros(len(_FDR_LEVELS), np.int64)
    for batch in file.batches("pairs", ["qval"]):
        counts += [np.count_nonzero(batch["qval"].to_numpy() <= level) for level in _FDR_LEVELS]
    return {str(level): int(count) for level, count in zip(_FDR_LEVELS, counts, strict=True)}


def summary(info: ResultInfo) -> str:
    run = info.run
    lost = {f"of {Path(name).name}": count for name, count in run.samples_lost}
    lines = {"Shard": f"only {run.shard}, with no FDR until krux fdr pools all shards"} if run.shard else {}
    lines |= {
        "Samples": _with_reasons(f"{info.n_samples:,} used", lost, "left out"),
        "Traits": _with_reasons(f"{info.n_traits_tested:,} tested", info.traits_dropped),
        "Markers": _markers(info),
        "Tests": f"{info.n_tests:,} ({run.parameters.test}, {run.kernel} kernel)",
    }
    lines |= _gene_findings(info) if run.scan == "egenes" else _pair_findings(info)
    return "\n".join(f"{label:<9}{text}" for label, text in lines.items())


def _with_reasons(start: str, counts: dict[str, int], verb: str = "dropped") -> str:
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in counts.items() if count)
    return f"{start}; {verb} {reasons}" if reasons else start


def _markers(info: ResultInfo) -> str:
    tested, fates = f"{info.n_markers_tested:,} tested", info.run.tally.markers
    if info.small_groups:
        expected = find_test(info.run.parameters.test).genotypes == "probabilities"
        kind = "an expected group size" if expected else "a group"
        tested += f" ({info.small_groups:,} with {kind} under {SMALL_GROUP})"
    return _with_reasons(tested, {words: fates.get(key, 0) for key, words in REASONS.items()})


def _gene_findings(info: ResultInfo) -> dict[str, str]:
    parameters, remarks, found = info.run.parameters, info.run.tally.remarks, info.run.egenes
    kind = "groups" if parameters.groups else "traits"
    tested = f"{info.n_genes:,} {kind}, {parameters.permutations:,} permutations"
    if failed := remarks.get("failed_fit"):
        tested += f"; {failed:,} with no tail fit, whose pval_beta is pval_perm"
    if not (found and parameters.fdr):
        reason = "until the shards are pooled" if info.run.shard else "as there were no permutations"
        return {"Windows": tested, "eGenes": f"not called, {reason}"}
    method = "Benjamini-Hochberg" if found.pi0 is None else f"π0 = {found.pi0:.2f}"
    lines = {
        "Windows": tested,
        "eGenes": f"{found.count:,} at {100 * parameters.fdr:g}% FDR ({method})",
        "Pairs": f"{found.significant_pairs:,} significant",
    }
    if parameters.conditional:
        lines["Signals"] = f"{found.signals:,}, with several in {found.with_several_signals:,} of the eGenes"
    if stuck := remarks.get("lead_remains"):
        lines["Signals"] += f"; in {stuck:,} {kind} a lead could not be adjusted away, which ended the search"
    return lines


def _pair_findings(info: ResultInfo) -> dict[str, str]:
    kept, at_fdr = info.run.parameters.kept_up_to, info.n_pairs_at_fdr
    pairs = f"{info.n_pairs:,} with p ≤ {kept:g}"
    if info.run.shard:
        return {"Pairs": pairs}
    if at_fdr is None:
        return {"Pairs": pairs, "FDR": "not estimated, as there were no permutations"}
    rates = ", ".join(f"{count:,} pairs at {float(level):.0%}" for level, count in at_fdr.items())
    if max(at_fdr.values()) == info.n_pairs > 0 and kept < 1:
        rates += " (every kept pair passes, so a higher --p-threshold may find more)"
    return {"Pairs": pairs, "FDR": rates}
