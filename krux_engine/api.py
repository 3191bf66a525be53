"""The four scans, as Python functions. Each keyword is the command's option of the same name."""

from __future__ import annotations

from typing import Unpack

from krux_engine.keywords import keywords
from krux_engine.pipeline.execution.runner import claim_output, run
from krux_engine.pipeline.inputs.context import prepare_scan
from krux_engine.pipeline.inputs.dataset import ExpressionInput, GenotypeInput, load_dataset
from krux_engine.pipeline.inputs.traits import adjust_traits
from krux_engine.pipeline.inputs.windows import AllPairs, CisWindows, TransWindows
from krux_engine.pipeline.option_types import AllPairsOptions, CisOptions, EGeneOptions, TransOptions
from krux_engine.pipeline.options import OPTIONS, SCANS, options_of, scan_options
from krux_engine.pipeline.results.result import Result
from krux_engine.pipeline.scans.egenes.scan import GeneScan
from krux_engine.pipeline.scans.pairs import PairScan


@keywords(options_of(*SCANS["cis"]), unlisted=OPTIONS)
def scan_cis(genotypes: GenotypeInput, expression: ExpressionInput, **options: Unpack[CisOptions]) -> Result:
    """Test each trait against the markers in its window.

    Args:
        genotypes: A file or a list of files, a data frame, or `krux_io.ArrayGenotypes`.
        expression: A file, a data frame, an AnnData object, or `krux_io.Expression`.

    Returns:
        The result. With no `out` its file is temporary, and lasts as long as this object.
    """
    checked = scan_options("cis", options)
    with claim_output(genotypes, expression, checked) as output:
        dataset = load_dataset(genotypes, expression, checked)
        traits = adjust_traits(dataset, checked.threads)
        context = prepare_scan(dataset, traits, CisWindows, checked)
        return run(PairScan(context), output)


@keywords(options_of(*SCANS["trans"]), unlisted=OPTIONS)
def scan_trans(
    genotypes: GenotypeInput, expression: ExpressionInput, **options: Unpack[TransOptions]
) -> Result:
    """Test every pair that is further apart than `exclude_cis`, or on different chromosomes.

    Args:
        genotypes: A file or a list of files, a data frame, or `krux_io.ArrayGenotypes`.
        expression: A file, a data frame, an AnnData object, or `krux_io.Expression`.

    Returns:
        The result. With no `out` its file is temporary, and lasts as long as this object.
    """
    checked = scan_options("trans", options)
    with claim_output(genotypes, expression, checked) as output:
        dataset = load_dataset(genotypes, expression, checked)
        traits = adjust_traits(dataset, checked.threads)
        context = prepare_scan(dataset, traits, TransWindows, checked)
        return run(PairScan(context), output)


@keywords(options_of(*SCANS["all"]), unlisted=OPTIONS)
def scan_all(
    genotypes: GenotypeInput, expression: ExpressionInput, **options: Unpack[AllPairsOptions]
) -> Result:
    """Test every pair of a trait and a marker, which needs no positions.

    Args:
        genotypes: A file or a list of files, a data frame, or `krux_io.ArrayGenotypes`.
        expression: A file, a data frame, an AnnData object, or `krux_io.Expression`.

    Returns:
        The result. With no `out` its file is temporary, and lasts as long as this object.
    """
    checked = scan_options("all", options)
    with claim_output(genotypes, expression, checked) as output:
        dataset = load_dataset(genotypes, expression, checked)
        traits = adjust_traits(dataset, checked.threads)
        context = prepare_scan(dataset, traits, AllPairs, checked)
        return run(PairScan(context), output)


@keywords(options_of(*SCANS["egenes"]), unlisted=OPTIONS)
def scan_egenes(
    genotypes: GenotypeInput, expression: ExpressionInput, **options: Unpack[EGeneOptions]
) -> Result:
    """Give each trait's window one p-value, by permutation, and a q-value across the traits.

    Args:
        genotypes: A file or a list of files, a data frame, or `krux_io.ArrayGenotypes`.
        expression: A file, a data frame, an AnnData object, or `krux_io.Expression`.

    Returns:
        The result. With no `out` its file is temporary, and lasts as long as this object.
    """
    checked = scan_options("egenes", options)
    with claim_output(genotypes, expression, checked) as output:
        dataset = load_dataset(genotypes, expression, checked)
        traits = adjust_traits(dataset, checked.threads)
        context = prepare_scan(dataset, traits, CisWindows, checked)
        return run(GeneScan(context), output)
