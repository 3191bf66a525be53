"""What the tests of shards, resuming and Dask share."""

import os
import subprocess
import sys
import time
from pathlib import Path

from krux_engine import Result

# Imported while `interrupt` has its patch in place, the runner would keep that patch for good.
from krux_engine.pipeline.execution import parts, runner  # noqa: F401

DATA = Path(__file__).parents[2] / "test_data"
KRUX = [sys.executable, "-c", "import sys; from krux_engine.cli.main import main; sys.exit(main())"]

_OPTIONS = {
    "cis": ["--p-threshold", "0.1", "--permutations", "3"],
    "trans": ["--p-threshold", "0.01"],
    "all": ["--p-threshold", "0.01"],
    "egenes": ["--permutations", "100"],
}
SCANS = list(_OPTIONS)


def cases(quick, more):
    """The cases of a test. All of them run only if KRUX_THOROUGH is set."""
    return [*quick, *more] if os.environ.get("KRUX_THOROUGH") else quick


def command(scan="cis", genotypes="cohort.bed", expression="expression.h5", folder=DATA):
    inputs = ["--genotypes", folder / genotypes, "--expression", folder / expression]
    return [scan, *map(str, inputs), "--covariates", str(folder / "covariates.tsv"), *_OPTIONS[scan]]


def outcome(krux, path):
    """All that a user gets from a result, which must not depend on how it was run."""
    info = Result(path).info()
    exports = [krux("export", path).stdout]
    if info["scan"] == "egenes":
        exports.append(krux("export", path, "--significant").stdout)
    assert all(text.count("\n") > 10 and "qval" in exports[0] for text in exports)
    counts = ("n_samples", "n_traits_tested", "n_markers_tested", "n_tests", "n_pairs", "n_pairs_at_fdr")
    return exports, {key: info[key] for key in counts}, Result(path).summary()


_single_runs = {}


def single_run(krux, arguments, folder):
    """The outcome of a plain run, which is made only once."""
    if (key := (os.getcwd(), *map(str, arguments))) not in _single_runs:
        krux(*arguments, "--out", folder / "single.h5", "--force")
        _single_runs[key] = outcome(krux, folder / "single.h5")
    return _single_runs[key]


def refusal(krux, *arguments):
    """The one message of a command that must fail."""
    done = krux(*arguments, check=False)
    lines = [line for line in done.stderr.splitlines() if line.startswith("krux: ")]
    assert done.returncode == 1 and len(lines) == 1 and not done.stdout, done.stderr
    return lines[0]


def parts_of(out):
    return sorted(Path(f"{out}.parts").glob("part-*.h5"))


def interrupt(krux, monkeypatch, arguments, out, *, after):
    """Run a scan of six parts, and press Ctrl-C once it has finished some."""
    scan_into, left = parts.scan_into, iter(range(after))

    def scan_or_stop(*given):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return scan_into(*given)

    with monkeypatch.context() as patch:
        patch.setenv("KRUX_PARTS", "6")
        patch.setattr(parts, "scan_into", scan_or_stop)
        done = krux(*arguments, "--out", out, check=False)
    assert done.returncode == 130 and len(parts_of(out)) == after, done.stderr
    return done


def start(arguments, part_count, program=KRUX, **options):
    """The command in a process of its own."""
    environment = os.environ | {"KRUX_PARTS": str(part_count)}
    arguments = [*program, *map(str, arguments)]
    return subprocess.Popen(arguments, env=environment, stderr=subprocess.PIPE, text=True, **options)


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)


def local_cluster(workers):
    """Even with no dashboard Dask has HTTP ports, and by default they are open on every interface."""
    from distributed import LocalCluster

    ports = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    quiet = {"scheduler_kwargs": {"dashboard": False}, "silence_logs": 50}
    return LocalCluster(n_workers=workers, threads_per_worker=2, host="127.0.0.1", **ports, **quiet)
