"""Kill scans at 50 random moments. Run it as: python tests/validation/random_kills.py"""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

from kill_trial import kill_trial
from split_runs import command

# The scan, the parts of a run, and the kills. With one part, a run is written at one go.
TRIALS = [("cis", 12, 14), ("trans", 3, 10), ("all", 6, 10), ("egenes", 6, 10), ("all", 1, 6)]

if __name__ == "__main__":
    for seed, (scan, part_count, kills) in enumerate(TRIALS):
        with tempfile.TemporaryDirectory() as folder:
            found = kill_trial(command(scan), Path(folder), kills=kills, part_count=part_count, seed=seed)
        left = ", ".join(f"{count} left {state}" for state, count in sorted(found.items()))
        print(f"krux {scan} in {part_count} parts: all {kills} kills resumed to the same rows; {left}.")
