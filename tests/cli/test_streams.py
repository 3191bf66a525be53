"""Standard streams that are closed, full or no longer read. Status 0 always means a whole result."""

import fcntl
import io
import os
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from split_runs import DATA, KRUX, command

from krux_engine import scan_cis
from krux_engine.cli.main import VERBS
from krux_engine.pipeline.execution import progress

RESULT = DATA / "results" / "v1-cis.h5"
INPUTS = ["--genotypes", DATA / "cohort.bed", "--expression", DATA / "expression.bed.gz"]
FAULTS = "unread", "full", "closed"
# A line of progress after every slice, and a write to descriptor 2, as a C library's warning would be.
TALKATIVE = """
import os, sys
from krux_engine.cli.main import main
from krux_engine.pipeline.execution import progress

progress.LINE_SECONDS, advance = 0, progress.Progress.advance

def noisily(self, amount):
    try:
        os.write(2, b"a warning" * 1000)
    except OSError:
        pass
    advance(self, amount)

progress.Progress.advance = noisily
sys.exit(main())
"""
PRINTING = {
    "info": ["info", RESULT],
    "json": ["info", RESULT, "--json"],
    "export": ["export", RESULT],
    "one-row": ["export", RESULT, "--top", 1],
    "check": ["check", *INPUTS],
    "exact": ["exact", *INPUTS, "--pair", "gene01", "snp22"],
    "compare": ["compare", "kw.h5", "linear.h5"],
    "help": ["egenes", "--help"],
    "version": ["--version"],
}
WRITING = {
    **{scan: [*command(scan), "--out", "out.h5"] for scan in ("cis", "trans", "all", "egenes")},
    "fdr": ["fdr", "kw.h5", "--out", "out.h5"],
    "export": ["export", "kw.h5", "--out", "out.tsv"],
    "plot": ["plot", "qq", "kw.h5", "--out", "out.png"],
    "report": ["report", "kw.h5", "--out", "out.html"],
    "simulate": ["simulate", "--samples", 20, "--markers", 30, "--traits", 2, "--out", "out"],
}


def each_with_each_fault(names, *quick):
    pairs = [(name, fault) for name in names for fault in FAULTS]
    return [pytest.param(*pair, marks=() if pair in quick else pytest.mark.slow) for pair in pairs]


@pytest.fixture
def beside_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for test in "kw", "linear":
        scan_cis(*INPUTS[1::2], test=test, permutations=1, out=f"{test}.h5")


@contextmanager
def descriptor(fault):
    if fault == "full":
        if not os.path.exists("/dev/full"):
            pytest.skip("this system has no /dev/full")
        writer = os.open("/dev/full", os.O_WRONLY)
    else:
        reader, writer = os.pipe()
        os.close(reader)
    yield writer
    os.close(writer)


def run(arguments, fault, *streams, program=KRUX):
    """Run the command with the fault on each of `streams`, and capture the others."""
    closing = " ".join({"stdout": ">&-", "stderr": "2>&-"}[each] for each in streams if fault == "closed")
    with descriptor(fault) as broken:
        ends = {each: broken if each in streams else subprocess.PIPE for each in ("stdout", "stderr")}
        return subprocess.run(
            ["sh", "-c", f'exec "$@" {closing}', "sh", *program, *map(str, arguments)], **ends
        )


def test_every_verb_is_tried():
    assert VERBS.keys() <= {arguments[0] for arguments in (*PRINTING.values(), *WRITING.values())}


@pytest.mark.parametrize(
    ("name", "fault"),
    each_with_each_fault(PRINTING, ("info", "closed"), ("version", "unread"), ("help", "full")),
)
def test_lost_output_is_a_failure_unless_its_reader_left(beside_results, name, fault):
    done = run(PRINTING[name], fault, "stdout")
    if fault == "unread":
        assert done.returncode == 0 and b"krux:" not in done.stderr
    else:
        assert done.returncode == 1 and done.stderr.count(b"krux: Cannot write to standard output") == 1
        assert (b"free space" in done.stderr) == (fault == "full")
    assert b"Traceback" not in done.stderr and b"Exception" not in done.stderr


@pytest.mark.parametrize(("name", "fault"), each_with_each_fault(WRITING, ("cis", "unread")))
def test_a_command_that_writes_files_needs_neither_stream(beside_results, krux, name, fault):
    *arguments, out = WRITING[name]
    program = [sys.executable, "-c", TALKATIVE]
    assert run(WRITING[name], fault, "stdout", "stderr", program=program).returncode == 0
    krux(*arguments, usual := f"usual-{out}")
    if out.endswith(".h5"):
        assert krux("export", out).stdout == krux("export", usual).stdout
    else:
        ending = "/truth.tsv" if name == "simulate" else ""
        with open(out + ending, "rb") as found, open(usual + ending, "rb") as expected:
            assert found.read() == expected.read()


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_a_failure_that_cannot_be_told_keeps_its_status_and_stays_out_of_the_output(fault):
    for arguments, status in (["info", "no-such.h5"], 1), (["info"], 2):
        done = run(arguments, fault, "stderr")
        assert (done.returncode, done.stdout) == (status, b"")


@pytest.mark.slow
def test_a_pipe_named_by_out_that_is_no_longer_read():
    with descriptor("unread") as pipe:
        arguments = [*KRUX, "export", RESULT, "--out", f"/dev/fd/{pipe}"]
        done = subprocess.run(arguments, pass_fds=[pipe], capture_output=True, text=True, timeout=120)
    assert done.returncode == 1 and "the output is not whole" in done.stderr


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can make a pipe small")
def test_a_slow_reader_of_a_non_blocking_pipe_gets_everything(krux):
    reader, writer = os.pipe()
    fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)
    os.set_blocking(writer, False)
    with subprocess.Popen([*KRUX, "export", RESULT], stdout=writer) as process, open(reader, "rb") as pipe:
        os.close(writer)
        pipe.peek()
        time.sleep(0.2)
        text = pipe.read().decode()
    assert process.returncode == 0 and len(text) > 3 * 4096 and text == krux("export", RESULT).stdout


@pytest.mark.parametrize("fault", FAULTS)
def test_a_scan_from_python_outlives_its_log(krux, monkeypatch, tmp_path, fault):
    monkeypatch.setattr(progress, "LINE_SECONDS", 0)
    with descriptor(fault) as broken, monkeypatch.context() as patch:
        log = io.TextIOWrapper(io.FileIO(broken, "w", closefd=False), "utf-8", write_through=True)
        patch.setattr(sys, "stderr", None if fault == "closed" else log)
        scan_cis(*INPUTS[1::2], permutations=0, progress=True, out=tmp_path / "r.h5")
    scan_cis(*INPUTS[1::2], permutations=0, out=tmp_path / "usual.h5")
    assert krux("export", tmp_path / "r.h5").stdout == krux("export", tmp_path / "usual.h5").stdout
