"""Flip one bit of a result at a time, and require the same output or a clear refusal from every reader."""

import faulthandler
import io
import sys
import time
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout

import numpy as np

from krux_engine import Result, scan_cis, scan_egenes
from krux_engine.cli.main import main
from krux_io.errors import ResultError

READERS = ("info", "Result", "export", "fdr", "compare", "plot", "report", "resume")
_HANG_SECONDS = 120
_OPTIONS = {
    "cis": {"p_threshold": 0.2, "permutations": 2},
    "egenes": {"permutations": 50, "conditional": True},
}


def write_study(folder):
    """A small study in which a sample, a marker and an allele have long names."""
    rng = np.random.default_rng(1)
    samples = [*(f"s{at}" for at in range(39)), "donor-" + "x" * 300]
    calls = rng.integers(0, 3, (60, 40))
    lines = [
        "##fileformat=VCFv4.2",
        "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *samples]),
    ]
    for at, row in enumerate(calls):
        name, alt = (f"1_{'AC' * 90}", "AC" * 90) if at == 10 else (f"rs{at}", "G")
        cells = [("0/0", "0/1", "1/1")[call] for call in row]
        lines.append("\t".join([f"1\t{100 * at + 1}\t{name}\tA\t{alt}\t.\t.\t.\tGT", *cells]))
    (folder / "g.vcf").write_text("\n".join([*lines, ""]))
    lines = ["\t".join(["#chr\tstart\tend\tid", *samples])]
    for at, row in enumerate(rng.normal(size=(6, 40)) + 1.5 * calls[::10]):
        lines.append("\t".join([f"1\t{900 * at}\t{900 * at + 1}\tgene{at}", *map("{:.4f}".format, row)]))
    (folder / "e.bed").write_text("\n".join([*lines, ""]))


class Readers:
    """Each method reads `r.h5`, and gives all that a user would see of it."""

    def __init__(self, folder, scan):
        write_study(folder)
        self.path, self._folder, self._is_pairs = folder / "r.h5", folder, scan == "cis"
        function = scan_cis if self._is_pairs else scan_egenes
        self._scan = lambda **more: function(
            folder / "g.vcf", folder / "e.bed", threads=1, **_OPTIONS[scan], **more
        )
        self._scan(out=self.path)
        self._scan(out=folder / "linear.h5", test="linear")

    def info(self):
        return command("info", self.path, "--json")

    def Result(self):
        return everything(self.path)

    def export(self):
        return [command("export", self.path, *more) for more in ([], ["--fdr", 0.5])]

    def fdr(self):
        command("fdr", self.path, "--out", self._folder / "pool.h5", "--force")
        return everything(self._folder / "pool.h5")

    def compare(self):
        return command("compare", self.path, self._folder / "linear.h5")

    def plot(self):
        return self._written("p.png", "plot", "manhattan", self.path, "--dpi", 40)

    def report(self):
        return self._written("r.html", "report", self.path)

    def resume(self):
        """It must end with the sound result, and never refuse."""
        try:
            return everything(self._scan(out=self.path, resume=True).path)
        except ResultError as error:
            raise AssertionError(f"--resume did not repair the result: {error}") from None
        finally:
            self.path.with_name("r.h5.damaged").unlink(missing_ok=True)

    def _written(self, name, *arguments):
        command(*arguments, "--out", self._folder / name, "--force")
        return (self._folder / name).read_bytes()


def everything(path):
    result = Result(path)
    views = [{}, {"significant": True}] if result.info()["scan"] == "egenes" else [{}]
    rows = [result.to_arrow(**view).to_pydict() for view in views]
    return repr((rows, result.samples, np.ravel(result.permutations).tolist(), result.info()))


def command(*arguments):
    """The output. A refusal must be one message, with status 1."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main([str(each) for each in arguments])
    if status:
        (message,) = (line for line in err.getvalue().splitlines() if line.startswith("krux: "))
        assert status == 1
        raise ResultError(message)
    return out.getvalue()


def flip_trial(folder, scan, flips, readers=READERS, seed=0):
    """The counts of each reader's outcomes, and the longest time that one took."""
    reading = Readers(folder, scan)
    readers = [name for name in readers if scan == "cis" or name != "compare"]  # It takes only pair scans.
    sound = reading.path.read_bytes()
    expected = {name: getattr(reading, name)() for name in readers}
    counts, longest = Counter(), 0.0
    for bit in np.random.default_rng(seed).choice(8 * len(sound), flips, replace=False).tolist():
        for name in readers:
            write_flipped(reading.path, sound, bit)
            inode, started = reading.path.stat().st_ino, time.monotonic()
            try:
                found = without_hanging(getattr(reading, name))
                assert found == expected[name], f"{name} gave other output after a flip of bit {bit}"
                counts[name, "same" if reading.path.stat().st_ino == inode else "repaired"] += 1
            except ResultError as error:
                assert f"{reading.path} is damaged" in str(error), f"{name}, bit {bit}: {error}"
                counts[name, "refused"] += 1
            longest = max(longest, time.monotonic() - started)
    return counts, longest


def write_flipped(path, sound, bit):
    damaged = bytearray(sound)
    damaged[bit // 8] ^= 1 << bit % 8
    path.write_bytes(damaged)


def without_hanging(function):
    """No Python handler runs while HDF5 spins, so this ends the process instead."""
    faulthandler.dump_traceback_later(_HANG_SECONDS, exit=True, file=sys.__stderr__)
    try:
        return function()
    finally:
        faulthandler.cancel_dump_traceback_later()
