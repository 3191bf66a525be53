"""Pool shards, or separate runs, and compute what depends on the whole."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from krux_engine.keywords import keywords
from krux_engine.pipeline.commands.pool_coverage import unscanned, unscanned_traits
from krux_engine.pipeline.commands.pool_inputs import each_copy_once
from krux_engine.pipeline.commands.pool_members import Member, gather
from krux_engine.pipeline.execution.differences import fingerprints
from krux_engine.pipeline.execution.disk_space import in_units
from krux_engine.pipeline.execution.merge import merge
from krux_engine.pipeline.notices import recorded_notices
from krux_engine.pipeline.results.result import Destination, Result
from krux_engine.pipeline.scans.egenes.scan import GeneScan
from krux_engine.pipeline.scans.pairs import PairScan
from krux_io.errors import InputError, ResultError, notice
from krux_io.model import PathLike
from krux_io.results.metadata import RunMetadata, region_order
from krux_io.results.reader import ResultFile
from krux_io.results.schema import GENE_COLUMNS, Header
from krux_io.results.workspace import Workspace, unfinished_file
from krux_io.results.writer import ResultWriter
from krux_io.validation import some

Poolable = PathLike | Result


@keywords()
def pool(
    results: Poolable | Iterable[Poolable], *, out: PathLike | None = None, force: bool = False
) -> Result:
    """Join all shards of a scan, or runs on different chromosomes or traits, and compute FDR over the whole.

    The order of `results` doesn't matter. Missing, repeated and overlapping shards are refused, as are
    results made with other samples or parameters. With no `out`, the file lasts as long as the `Result`.
    """
    result = pool_without_warnings(results, out, force)
    with ResultFile(result.path) as file:
        for warning in file.run.pool_warnings:
            notice(warning)
    return result


def pool_without_warnings(
    results: Poolable | Iterable[Poolable], out: PathLike | None, force: bool
) -> Result:
    """For a caller that shows the result's summary, which has them."""
    given = [results] if isinstance(results, str | os.PathLike | Result) else list(results)
    if not given:
        raise InputError("There is nothing to pool. Give at least one result.")
    paths = [each.path if isinstance(each, Result) else Path(each) for each in given]
    with Destination(out) as destination:
        _pool_into(destination.path, paths, force)
        return destination.result()


def _pool_into(out: Path, paths: Sequence[Path], force: bool) -> None:
    with Workspace(out, force=force, resumable=False) as space:
        space.protect(paths)
        space.require_vacant()
        space.require_no_parts()
        with recorded_notices() as notices:
            members = gather(paths)
            header = _header(members)
        space.protect(Path(record.path) for record in header.run.inputs)
        _require_disk_space(space, paths)
        file = unfinished_file(space.folder)
        with ResultWriter(file, header) as writer:
            ordered = [path for member in members for path in member.paths]
            scan = GeneScan if header.run.scan == "egenes" else PairScan
            merge(writer, ordered, "shard", scan.finalise, notices)
        space.place(file)


def _require_disk_space(space: Workspace, paths: Sequence[Path]) -> None:
    # The pool has one header for all, and a header takes at most some megabytes.
    sizes = [path.stat().st_size for path in paths]
    if (needed := sum(sizes) - (len(sizes) - 1) * min(min(sizes), 1 << 23)) > (free := space.free_bytes()):
        raise ResultError(
            f"{space.out} will take about {in_units(needed)}, but its disk has only {in_units(free)} of free "
            "space. Free some, or choose an --out on another disk."
        )


def _header(members: Sequence[Member]) -> Header:
    first = members[0].header
    # The shards of a scan of one region are all that was asked for.
    if len(members) == 1 and (first.run.shard or not first.run.unscanned):
        return replace(first, run=replace(first.run, shard=None))
    runs = [member.header.run for member in members]
    regions = sorted(_distinct(region for run in runs for region in run.all_regions), key=region_order)
    lacking = unscanned(members)
    options = _distinct(option for run in runs for option in run.arrays)
    pooled = replace(
        first.run,
        shard=None,
        outline=None,
        regions=regions,
        unscanned=lacking,
        unscanned_traits=unscanned_traits(members, lacking),
        parameters=replace(first.run.parameters, region=regions[0] if len(regions) == 1 else None),
        inputs=each_copy_once(record for run in runs for record in run.inputs),
        arrays={o: _distinct(mark for run in runs for mark in run.arrays.get(o, ())) for o in options},
        samples_lost=_distinct(each for run in runs for each in run.samples_lost),
        samples_left_out=_distinct(each for run in runs for each in run.samples_left_out or ()) or None,
        traits_dropped=_traits_dropped(runs),
    )
    return replace(first, traits=_all_traits(members), run=pooled)


def _all_traits(members: Sequence[Member]) -> pa.Table:
    """Sorted by ID, as a single run's are."""
    table = pa.concat_tables(member.header.unlabelled_traits for member in members)
    rows = {name: row for row, name in enumerate(table["phenotype_id"].to_pylist())}
    ids = sorted(rows)
    table = table.take([rows[name] for name in ids])
    for column in GENE_COLUMNS:
        if labelled := [each.header.traits for each in members if column in each.header.traits.column_names]:
            table = table.append_column(column, _pooled_labels(labelled, column, ids))
    return table


def _pooled_labels(tables: Sequence[pa.Table], column: str, ids: Sequence[str]) -> pa.Array:
    """Each trait's label, from the first run that gives it one."""
    labels: dict[str, str] = {}
    disputed = set()
    for table in tables:
        for trait, label in zip(table["phenotype_id"].to_pylist(), table[column].to_pylist(), strict=True):
            if label and labels.setdefault(trait, label) != label:
                disputed.add(trait)
    if disputed:
        notice(
            f"The results differ in the {column} of {some(sorted(disputed))}. "
            "The pool has that of the run that comes first on the genome."
        )
    return pa.array([labels.get(trait, "") for trait in ids], pa.string())


def _traits_dropped(runs: Sequence[RunMetadata]) -> dict[str, int]:
    """Runs on the same traits dropped the same ones."""
    by_input = {(*fingerprints(run, "expression"), *fingerprints(run, "traits")): run for run in runs}
    return dict(sum((Counter(run.traits_dropped) for run in by_input.values()), Counter()))


def _distinct(items: Iterable[Any]) -> list[Any]:
    return list({repr(item): item for item in items}.values())
