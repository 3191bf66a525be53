"""The units of a gene-level scan. A *gene* here is one trait, or one group of traits."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from krux_engine.kernel.contract import Ints
from krux_engine.pipeline.inputs.context import ScanContext
from krux_engine.pipeline.inputs.windows import Keys
from krux_io.chromosomes import chromosome_key, chromosome_rank
from krux_io.errors import InputError

NO_GENE = -1


class Genes:
    """The genes that have a position, in genome order. Each trait keeps its own window."""

    names: list[str]

    traits: NDArray[np.intp]
    """The rows of the genes' traits, gene after gene."""

    starts: NDArray[np.intp]
    """Where each gene's traits start in `traits`, and where the last one's stop."""

    def __init__(self, context: ScanContext) -> None:
        self._low, self._high = context.windows.low, context.windows.high
        names, members = _gene_names(context), dict[str, list[int]]()
        for trait in _in_genome_order(context):
            members.setdefault(names[trait], []).append(trait)
        self.names = list(members)
        self.traits = np.array([trait for each in members.values() for trait in sorted(each)], np.intp)
        self.starts = np.cumsum([0, *map(len, members.values())])
        self._gene_of = np.repeat(np.arange(len(self)), np.diff(self.starts))
        self._edges, self._owners = self._assign_owners()

    def __len__(self) -> int:
        return len(self.names)

    def traits_of(self, genes: range) -> NDArray[np.intp]:
        return self.traits[self.starts[genes.start] : self.starts[genes.stop]]

    def in_windows(self, genes: range, first: Keys, last: Keys) -> NDArray[np.bool_]:
        """Whether each range of keys meets a window of these genes."""
        traits = self.traits_of(genes)
        begun = np.searchsorted(np.sort(self._low[traits]), last, "right")
        return begun > np.searchsorted(np.sort(self._high[traits]), first, "left")

    def owners(self, keys: Keys, ends: Keys) -> Ints:
        """The first gene whose window each marker overlaps, or `NO_GENE`. Only that one tallies it."""
        first = np.searchsorted(self._edges, keys, "right")
        owners = self._owners[first]
        for row in np.flatnonzero(ends > keys).tolist():
            met = self._owners[first[row] : np.searchsorted(self._edges, ends[row], "right") + 1]
            owners[row] = min(met[met != NO_GENE].tolist(), default=NO_GENE)
        return owners

    def nearby(self, keys: Keys) -> Ints:
        """For every key, some gene: the one whose window starts last before it, if there is any."""
        order = np.argsort(self._low[self.traits], kind="stable")
        before = np.searchsorted(self._low[self.traits[order]], keys, "right") - 1
        return self._gene_of[order[np.maximum(before, 0)]]

    def _assign_owners(self) -> tuple[Keys, Ints]:
        """The keys at which the owner may change, and the owners before, between and after them."""
        low, stop = self._low[self.traits], self._high[self.traits] + 1
        edges = np.sort(np.r_[low, stop])
        owners = np.full(len(edges) + 1, NO_GENE)
        claims = np.c_[self._gene_of, np.searchsorted(edges, np.c_[low, stop], "right")]
        for gene, first, last in claims[::-1].tolist():
            owners[first:last] = gene
        return edges, owners


def _in_genome_order(context: ScanContext) -> list[int]:
    """The placed traits. Chromosome 2 comes before 10, and traits at one place go by ID."""
    chroms, windows = context.traits.expression.chrom or (), context.windows
    ranks = {name: chromosome_rank(name, then=(), others=chromosome_key) for name in set(chroms)}
    places = list(zip(map(ranks.get, chroms), windows.low.tolist(), windows.high.tolist(), strict=True))
    return sorted(np.flatnonzero(windows.trait_codes >= 0).tolist(), key=places.__getitem__)


def _gene_names(context: ScanContext) -> list[str]:
    groups, expression = context.options.groups, context.traits.expression
    if groups is False:
        return list(expression.trait_ids)
    if groups is True:
        if expression.group_ids is None:
            raise InputError(
                "--groups with no file takes the groups from the expression's group column or LeafCutter's "
                "IDs, and it has neither. Give --groups a file with two columns: a trait's ID, and its "
                "group's."
            )
        return list(expression.group_ids)
    from krux_io.traits.groups import assign_groups, read_groups

    if isinstance(groups, Mapping):
        return assign_groups(list(groups.items()), expression, "The mapping of groups")
    pairs = read_groups(Path(groups), expression, context.options.roles_in("groups"))
    return assign_groups(pairs, expression, str(groups))
