"""Flip 1,000 bits of each kind of result. Run it as: python tests/validation/flipped_bits.py [FLIPS]"""

import logging
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

from flip_trial import flip_trial

if __name__ == "__main__":
    logging.getLogger("krux").addHandler(logging.NullHandler())
    flips = int(sys.argv[1]) if sys.argv[1:] else 1000
    for seed, scan in enumerate(("cis", "egenes")):
        with tempfile.TemporaryDirectory() as folder:
            counts, longest = flip_trial(Path(folder), scan, flips, seed=seed)
        print(f"krux {scan}, {flips:,} flips; the slowest reading took {longest:.1f} s.")
        for (reader, outcome), count in sorted(counts.items()):
            print(f"  {reader}: {count:,} {outcome}", flush=True)
