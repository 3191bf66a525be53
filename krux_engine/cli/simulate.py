"""Make a seeded cohort with planted eQTLs, and the table of what was planted."""

import argparse
import inspect
import shlex
import sys

from krux_engine.cli.options import given, show_defaults, whole_number
from krux_engine.simulation import simulate
from krux_io.errors import flag

# Keyword of `simulate`: metavar and help.
_NUMBERS = {
    "samples": ("N", "samples"),
    "markers": ("N", "markers"),
    "traits": ("N", "traits"),
    "chromosomes": ("N", "chromosomes, up to 22"),
    "chromosome_length": ("BP", "bases in each chromosome (default: in proportion to its markers)"),
    "maf": ("F", "lowest minor allele frequency in the population"),
    "missing_calls": ("F", "fraction of calls that are missing"),
    "uncertainty": ("SD", "noise on the allele counts; above 0, a VCF holds GT:DS:GP"),
    "missing_expression": ("F", "fraction of expression values that are missing"),
    "zeros": ("F", "write expression as counts, with this fraction of zeros"),
    "covariates": ("N", "covariates, of which the first is a text category"),
    "cis_share": ("F", "fraction of traits with a planted cis effect"),
    "trans_share": ("F", "fraction of traits with a planted trans effect"),
    "effect_size": ("F", "fraction of a trait's variance that its effect explains"),
    "seed": ("S", "seed of the random numbers"),
}
_FORMATS = {"genotype_formats": ["plink", "vcf"], "expression_formats": ["bed", "hdf5"]}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, keywords = parser.add_argument, inspect.signature(simulate).parameters
    add("--out", required=True, metavar="FOLDER", help="where the files go; made if need be")
    for name, (metavar, text) in _NUMBERS.items():
        kind = float if metavar in ("F", "SD") else whole_number
        add(flag(name), metavar=metavar, type=kind, default=keywords[name].default, help=text)
    add("--no-linkage", dest="linkage", action="store_false", help="make markers independent")
    for name, choices in _FORMATS.items():
        add(flag(name), nargs="+", choices=choices, default=keywords[name].default, help="one or both")
    add("--force", action="store_true", help="replace files that exist")
    show_defaults(parser, simulate)


def run(args: argparse.Namespace) -> None:
    paths = simulate(**given(args))
    scan = ["krux", "cis", "--genotypes", paths.get("plink") or paths["vcf"]]
    scan += ["--expression", paths.get("bed") or paths["hdf5"]]
    scan += ["--covariates", paths["covariates"]] if "covariates" in paths else []
    print(
        f"Simulated {args.samples:,} samples, {args.markers:,} markers and {args.traits:,} traits.",
        f"The planted eQTLs are in {paths['truth']}.",
        f"Next: {shlex.join(map(str, scan))} --out cis.h5",
        sep="\n",
        file=sys.stderr,
    )
