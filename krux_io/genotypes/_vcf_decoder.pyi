"""The native decoder of VCF records. Its source is in `cpp/`. It releases the GIL while it works."""

from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

_Strings = tuple[NDArray[np.int32], NDArray[np.uint8]]

class Fault(ValueError):
    """Bad text. `args` holds what is wrong, the line's offset in the block, and the sample's index or -1."""

class _Decoded(TypedDict):
    # The three arrays are flat, and the last two are empty unless they were asked for.
    calls: NDArray[np.int16]
    dosages: NDArray[np.float64]
    probabilities: NDArray[np.float64]
    groups: int
    # The row, group names and group dosages of each marker that isn't biallelic and diploid.
    tables: list[tuple[int, str, NDArray[np.float64]]]
    # Whether each thing was met that the user should hear of.
    remarks: dict[str, bool]

class Block:
    """Whole lines of records, split into their fixed columns. Blank lines are skipped."""

    def __init__(self, text: bytes) -> None: ...
    def variants(self) -> tuple[_Strings, _Strings, NDArray[np.int64], _Strings, _Strings]:
        """The columns of `VARIANT_SCHEMA`. Strings are Arrow's offsets and bytes, not checked as UTF-8."""

    def filters(self) -> _Strings:
        """The FILTER column."""

    def infos(self) -> _Strings:
        """The INFO column."""

    def formats(self) -> _Strings:
        """The FORMAT column."""

    def are_all_small(self, longest_ref: int) -> bool:
        """Whether no record has a longer REF, a symbolic ALT or an SVTYPE."""

    def decode(
        self,
        rows: NDArray[np.int64],
        samples: NDArray[np.int64],
        file_samples: int,
        field: str,
        dosages: bool,
        probabilities: bool,
        min_depth: float,
        min_quality: float,
        dot_is_haploid: bool = False,
    ) -> _Decoded:
        """The genotypes of the records at `rows`, for the sample columns `samples` out of `file_samples`.

        A sample whose DP is below `min_depth`, or whose GQ is below `min_quality`, is missing. Beside GT, a
        local field such as LPL is read only if `field` names it. `dot_is_haploid` settles the ploidy of a
        dosage whose GT is a lone ".", which each record must otherwise show.
        """
