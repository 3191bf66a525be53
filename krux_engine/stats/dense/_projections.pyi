from typing import Any

from numpy.typing import NDArray

_Array = NDArray[Any]

def orthonormalise(
    columns: _Array, basis: _Array, noise: _Array, rank: _Array, weakest: _Array, /
) -> None: ...
def project(lanes: _Array, directions: _Array, lane: _Array, marker: _Array, along: _Array, /) -> None: ...
def rank_again(
    places: _Array, columns: _Array, directions: _Array, noise: float, /, *pairs: _Array
) -> None: ...
