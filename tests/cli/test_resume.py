"""Runs that are interrupted, killed or short of room, and `--resume`."""

import errno
import fcntl
import gzip
import os
import resource
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

import h5py
import pytest
from kill_trial import kill_trial
from split_runs import (
    DATA,
    KRUX,
    cases,
    command,
    interrupt,
    outcome,
    parts_of,
    refusal,
    single_run,
    start,
    wait_for,
)

from krux_engine.pipeline.execution import disk_space, parts, progress
from krux_io.errors import ResultError
from krux_io.results import lock
from krux_io.results.workspace import Workspace

pytestmark = pytest.mark.slow


@pytest.fixture
def out(tmp_path):
    (tmp_path / "results").mkdir()
    return tmp_path / "results" / "r.h5"


@pytest.fixture
def finishes(krux, tmp_path, out):
    """Resume, and require the single run's result with nothing left beside it."""

    def resume(arguments):
        done = krux(*arguments, "--out", out, "--resume")
        assert outcome(krux, out) == single_run(krux, arguments, tmp_path)
        assert list(out.parent.iterdir()) == [out]
        return done.stderr

    return resume


@contextmanager
def file_size_limit(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("scan", cases(["cis", "egenes"], ["trans", "all"]))
def test_resuming_redoes_only_unfinished_parts(krux, monkeypatch, out, finishes, scan):
    said = interrupt(krux, monkeypatch, command(scan), out, after=3).stderr
    assert "3 finished parts are kept" in said and "--resume" in said and not out.exists()
    first, lost, third = ([int(word) for word in path.stem.split("-")[1:]] for path in parts_of(out))
    parts_of(out)[1].unlink()
    scanned, scan_into = [], parts.scan_into
    monkeypatch.setattr(parts, "scan_into", lambda *given: scanned.append(given[2]) or scan_into(*given))
    krux(*command(scan), "--out", out, "--resume", "--threads", 1, "--slice-size", 99)
    assert first[0] == 0 and scanned[0] == range(*lost) and [each.start for each in scanned[1:]] == [third[1]]
    assert "already complete" in finishes(command(scan))


def test_a_shard_resumes_only_as_that_shard(krux, monkeypatch, out, tmp_path):
    interrupt(krux, monkeypatch, [*command(), "--shard", "2/3"], out, after=2)
    assert "shard 2/3 against shard 1/3" in refusal(
        krux, *command(), "--shard", "1/3", "--out", out, "--resume"
    )
    krux(*command(), "--shard", "2/3", "--out", out, "--resume")
    krux(*command(), "--shard", "2/3", "--out", tmp_path / "direct.h5")
    assert krux("export", out).stdout == krux("export", tmp_path / "direct.h5").stdout


def test_resume_is_safe_in_a_job_script(krux, out, finishes):
    assert "Resuming" not in finishes(command())
    before = out.stat()
    assert "already complete" in finishes(command())
    assert "--seed differs" in refusal(krux, *command(), "--seed", 1, "--out", out, "--resume")
    assert "already exists" in refusal(krux, *command(), "--out", out)
    assert (out.stat().st_ino, out.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)


def test_finished_parts_are_given_up_only_with_force(krux, monkeypatch, out, tmp_path):
    folder = shutil.copytree(DATA, tmp_path / "inputs", ignore=shutil.ignore_patterns("results"))
    arguments = command(folder=folder)
    interrupt(krux, monkeypatch, arguments, out, after=2)
    assert "Continue it with --resume" in refusal(krux, *arguments, "--out", out)
    assert "--window differs" in refusal(krux, *arguments, "--window", 9, "--out", out, "--resume")
    assert "absent" in refusal(krux, *command(genotypes="absent.vcf"), "--out", out, "--force")
    with h5py.File(folder / "expression.h5", "r+") as file:
        file["expression"][0, 0] = 0.5
    assert "content of --expression differs" in refusal(krux, *arguments, "--out", out, "--resume")
    assert len(parts_of(out)) == 2
    for verb in ["info"], ["export"], ["fdr", "--out", tmp_path / "pool.h5"]:
        assert "unfinished run" in refusal(krux, *verb, parts_of(out)[0])
    assert "Resuming" not in krux(*arguments, "--out", out, "--force").stderr
    assert list(out.parent.iterdir()) == [out]


def test_parts_that_a_lost_machine_damaged_are_done_again(krux, monkeypatch, out, finishes):
    interrupt(krux, monkeypatch, command(), out, after=4)
    empty, cut, flipped, _ = parts_of(out)
    empty.write_bytes(b"")
    cut.write_bytes(cut.read_bytes()[:-100])
    flip_a_statistic(flipped)
    assert finishes(command()).count("is damaged") == 3


def flip_a_statistic(path):
    with h5py.File(path) as file:
        offset = file["pairs/statistic"].id.get_chunk_info(0).byte_offset
    data = bytearray(path.read_bytes())
    data[offset] ^= 1
    path.write_bytes(data)


def test_a_job_script_repairs_a_damaged_shard(krux, out, tmp_path):
    shards = [tmp_path / "shard-1.h5", out]
    for at, path in enumerate(shards):
        krux(*command(), "--shard", f"{at + 1}/2", "--resume", "--out", path)
    flip_a_statistic(out)
    pooling = ["fdr", *shards, "--out", tmp_path / "all.h5"]
    assert f"{out} is damaged" in refusal(krux, *pooling)
    assert "--seed differs" in refusal(
        krux, *command(), "--shard", "2/2", "--seed", 1, "--resume", "--out", out
    )
    assert (
        "is damaged, so the scan is run again"
        in krux(*command(), "--shard", "2/2", "--resume", "--out", out).stderr
    )
    krux(*pooling)
    assert outcome(krux, tmp_path / "all.h5") == single_run(krux, command(), tmp_path)
    assert list(out.parent.iterdir()) == [out]


def test_a_result_that_cannot_be_recognised_is_kept_aside(krux, out, tmp_path):
    krux(*command(), "--out", out)
    sound = out.read_bytes()
    for ending, damaged in ("", sound[:5000]), ("1", b""), ("2", bytes(len(sound))), ("3", b"?" + sound[1:]):
        out.write_bytes(damaged)
        assert f"will become {out}.damaged{ending}" in krux(*command(), "--out", out, "--resume").stderr
        assert out.with_name(f"r.h5.damaged{ending}").read_bytes() == damaged
        assert outcome(krux, out) == single_run(krux, command(), tmp_path)
    for other in "covariates.tsv", "expression.h5":
        shutil.copy(DATA / other, out)
        assert "already exists" in refusal(krux, *command(), "--out", out, "--resume")


def test_a_damaged_or_newer_result_is_refused(krux, out, tmp_path):
    krux(*command(), "--out", out)
    cut, flipped, newer = (shutil.copy(out, tmp_path / name) for name in ("cut.h5", "flipped.h5", "newer.h5"))
    cut.write_bytes(out.read_bytes()[:-1])
    flip_a_statistic(flipped)
    with h5py.File(newer, "r+") as file:
        file.attrs["format_version"] = 99
    pooling = ["fdr", "--out", tmp_path / "pool.h5"]
    for verb in ["info"], ["export"], pooling:
        assert "is damaged" in refusal(krux, *verb, cut)
        assert "Upgrade krux" in refusal(krux, *verb, newer)
        assert "not a complete krux result" in refusal(krux, *verb, DATA / "expression.h5")
    assert "is damaged" in refusal(krux, *pooling, flipped)
    assert not list(tmp_path.glob("pool*"))


def test_bad_input_found_midway_leaves_nothing(krux, monkeypatch, out, tmp_path):
    lines = gzip.decompress((DATA / "cohort.vcf.gz").read_bytes()).splitlines()
    lines[-5] = lines[-5].rsplit(b"\t", 3)[0]
    (tmp_path / "bad.vcf").write_bytes(b"\n".join([*lines, b""]))
    monkeypatch.setenv("KRUX_PARTS", "4")
    assert "bad.vcf" in refusal(krux, *command("all", tmp_path / "bad.vcf"), "--out", out)
    assert not list(out.parent.iterdir())


def test_random_kills(tmp_path):
    assert kill_trial(command(), tmp_path, kills=2, part_count=4, seed=1).total() == 2


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_a_run_that_is_in_native_code(out, number):
    # The third part stays in a native call that would last for hours.
    stuck = f"""
import hashlib, itertools, signal, sys
from krux_engine.pipeline.execution import parts
signal.signal(signal.SIGINT, signal.default_int_handler)
scan_into, calls = parts.scan_into, itertools.count()
def scan(*given):
    if next(calls) == 2:
        print("stuck", file=sys.stderr, flush=True)
        hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
    return scan_into(*given)
parts.scan_into = scan
{KRUX[-1]}
"""
    with start([*command(), "--out", out], 6, [sys.executable, "-c", stuck]) as process:
        try:
            assert "stuck\n" in iter(process.stderr.readline, "")
            process.send_signal(number)
            said = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 128 + number and said.count("\n") == 1
    assert "2 finished parts are kept" in said and "--resume" in said
    assert sorted(parts_of(out)[0].parent.iterdir()) == parts_of(out)


def test_a_second_run_is_refused_until_the_first_is_killed(krux, out, finishes):
    with start([*command(), "--out", out], 1000) as process:
        try:
            wait_for(lambda: parts_of(out), process)
            process.send_signal(signal.SIGSTOP)
            for more in [], ["--resume"], ["--force"]:
                assert f"Another krux run (process {process.pid}" in refusal(
                    krux, *command(), "--out", out, *more
                )
        finally:
            process.kill()
    assert "Resuming" in finishes(command())


def test_without_locks_a_heartbeat_tells_the_living_from_the_dead(krux, monkeypatch, out, finishes):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.1)
    with Workspace(out, force=False) as space:
        assert "Another krux run" in refusal(krux, *command(), "--out", out, "--resume")
        # As if this run had been suspended, and one on a machine since lost had taken its place.
        (space.folder / "lock").write_text("1 lost-node 0123\n")
        with pytest.raises(ResultError, match="taken over"):
            space.keep(out, "0")
    assert (space.folder / "lock").exists()
    finishes(command())


# flock(2) says that on SMB a locked file can't be read through any other descriptor.
_MANDATORY_LOCK = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>
static int owner = -1;
static int is_barred(int fd) {
    struct stat a, b;
    return fd != owner && !fstat(owner, &a) && !fstat(fd, &b) && a.st_ino == b.st_ino && a.st_dev == b.st_dev;
}
int flock(int fd, int how) { return owner = fd, ((int (*)(int, int))dlsym(RTLD_NEXT, "flock"))(fd, how); }
int close(int fd) { return owner = fd == owner ? -1 : owner, ((int (*)(int))dlsym(RTLD_NEXT, "close"))(fd); }
ssize_t read(int fd, void *to, size_t n) {
    if (is_barred(fd)) return errno = EACCES, -1;
    return ((ssize_t (*)(int, void *, size_t))dlsym(RTLD_NEXT, "read"))(fd, to, n);
}
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs LD_PRELOAD")
def test_a_lock_that_bars_other_descriptors(krux, out, tmp_path, tool):
    (tmp_path / "smb.c").write_text(_MANDATORY_LOCK)
    subprocess.run(
        [tool("cc"), "-shared", "-fPIC", "smb.c", "-o", "smb.so", "-ldl"], cwd=tmp_path, check=True
    )
    environment = os.environ | {"LD_PRELOAD": str(tmp_path / "smb.so"), "KRUX_PARTS": "3"}
    barred = "import fcntl; f = open('smb.c'); fcntl.flock(f, fcntl.LOCK_EX); open('smb.c').read()"
    done = subprocess.run([sys.executable, "-c", barred], cwd=tmp_path, env=environment, capture_output=True)
    assert b"PermissionError" in done.stderr
    subprocess.run([*KRUX, *command(), "--out", out], env=environment, check=True)
    assert outcome(krux, out) == single_run(krux, command(), tmp_path) and list(out.parent.iterdir()) == [out]


def test_an_unusable_out_is_refused_before_any_input_is_read(krux, out):
    def message(path):
        return refusal(krux, *command(genotypes="absent.vcf"), "--out", path, "--force")

    os.mkfifo(out)
    assert "device or pipe" in message(out)
    assert "is a folder" in message(out.parent)
    assert "there is no folder" in message(out.parent / "absent" / "r.h5")
    assert "too long" in message(out.with_name("r" * 300))
    assert list(out.parent.iterdir()) == [out]


def test_a_read_only_folder(out, tool):
    # Root may write anywhere, unless it gives that up.
    plain = [tool("setpriv"), "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    out.parent.chmod(0o555)
    done = subprocess.run([*plain, *KRUX, *command(), "--out", out], capture_output=True, text=True)
    out.parent.chmod(0o755)
    assert done.returncode == 1 and done.stderr.count("\n") == 1
    assert f"Cannot write {out}: Permission denied" in done.stderr


def test_out_never_replaces_an_input(krux, tmp_path, out):
    folder = shutil.copytree(DATA, tmp_path / "inputs", ignore=shutil.ignore_patterns("results"))
    (tmp_path / "link.h5").symlink_to(folder / "covariates.tsv")
    for path in folder / "expression.h5", folder / "cohort.vcf.gz.tbi", tmp_path / "link.h5":
        arguments = command(genotypes="cohort.vcf.gz", folder=folder)
        assert "one of the inputs" in refusal(krux, *arguments, "--out", path, "--force")
    assert all(path.read_bytes() == (DATA / path.name).read_bytes() for path in folder.iterdir())
    krux(*command(folder=folder), "--out", out)
    for path in out, folder / "expression.h5":
        assert "one of the inputs" in refusal(krux, "fdr", out, "--out", path, "--force")


@pytest.mark.parametrize("scan", cases(["cis"], ["egenes"]))
def test_a_write_that_fails_at_any_byte_harms_nothing(krux, out, scan):
    krux(*command(scan), "--out", out)
    earlier = out.read_bytes()
    for size in [0, *range(1000, len(earlier), len(earlier) // 3), len(earlier) - 1]:
        with file_size_limit(size):
            message = refusal(krux, *command(scan), "--out", out, "--force")
        assert f"Cannot write {out}: a limit on file size" in message
        assert out.read_bytes() == earlier and list(out.parent.iterdir()) == [out]


def test_parts_outlive_a_failure_to_write_the_result(krux, monkeypatch, out, finishes):
    monkeypatch.setenv("KRUX_PARTS", "6")
    with file_size_limit(150_000):
        assert "6 finished parts are kept" in refusal(krux, *command(), "--out", out)
    assert "100% is already done" in finishes(command())


def test_a_disk_that_is_really_full(krux, monkeypatch, out, finishes):
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-osize=600k", "x", out.parent], capture_output=True
    ).returncode:
        pytest.skip("mounting a small disk is not permitted")
    try:
        message = refusal(krux, *command("all"), "--p-threshold", 1, "--out", out)
        assert "will take about 1" in message and "has only 610.3 kB" in message
        monkeypatch.setenv("KRUX_PARTS", "12")
        message = refusal(krux, *command(), "--out", out)
        assert "the disk is full" in message and "--resume" in message
        subprocess.run(["mount", "-oremount,size=4m", out.parent], check=True)
        assert "Resuming" in finishes(command())
    finally:
        subprocess.run(["umount", "-l", out.parent], check=True)


def test_a_huge_output_is_announced_and_filters_count(krux, monkeypatch, out):
    monkeypatch.setattr(disk_space, "HUGE_BYTES", 5e6)
    arguments = [*command("all"), "--p-threshold", 1, "--out", out, "--force"]
    said = krux(*arguments).stderr
    megabytes = float(said.split("will take about ")[1].split(" MB")[0])
    assert megabytes == pytest.approx(out.stat().st_size / 1e6, rel=0.4)
    assert "will take" not in krux(*arguments, "--maf", 0.4).stderr


def test_a_short_run_is_written_once_and_waits_for_no_disk(krux, monkeypatch, out):
    synced, renamed, rename = [], [], os.replace
    monkeypatch.setattr(os, "fsync", synced.append)
    monkeypatch.setattr(os, "replace", lambda *paths: renamed.append(len(synced)) or rename(*paths))
    krux(*command(), "--out", out)
    assert not synced and renamed == [0]
    krux(*command(), "--out", out, "--force")
    assert renamed == [0, 1]


def test_a_scheduler_without_dask_says_how_to_install_it(krux, monkeypatch, out):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "krux_engine.pipeline.execution.dask.client", raising=False)
    assert "krux-eqtl[dask]" in refusal(krux, *command(), "--scheduler", "tcp://127.0.0.1:0", "--out", out)


def test_progress_is_a_bar_only_on_a_terminal(krux, monkeypatch, out):
    arguments = [*command(), "--out", out, "--force", "--slice-size", 500]
    assert "% done" not in krux(*arguments).stderr
    monkeypatch.setattr(progress, "LINE_SECONDS", 0)
    said = krux(*arguments).stderr
    assert "33% done after" in said and "100% done" in said and "\r" not in said
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    said = krux(*arguments).stderr
    assert "marker/s" in said and "% done" not in said


@contextmanager
def open_for_writing_elsewhere(path):
    code = "import h5py, sys; file = h5py.File(sys.argv[1], 'a'); print(flush=True); input(); file.close()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, path], **pipes) as writer:
        writer.stdout.readline()
        try:
            yield
        finally:
            writer.communicate(b"\n")


def test_a_result_that_another_program_has_open_is_not_called_damaged(krux, out):
    krux(*command(), "--out", out)
    before = outcome(krux, out)
    with open_for_writing_elsewhere(out):
        resumed = ([*command(scan), "--out", out, "--resume"] for scan in ("cis", "all"))
        for arguments in ["info", out], *resumed:
            assert f"Another program has {out} open for writing" in refusal(krux, *arguments)
    assert list(out.parent.iterdir()) == [out] and outcome(krux, out) == before


def test_a_part_that_another_program_has_open_is_kept(krux, monkeypatch, out):
    interrupt(krux, monkeypatch, command(), out, after=2)
    with open_for_writing_elsewhere(parts_of(out)[0]):
        assert "Another program has" in refusal(krux, *command(), "--out", out, "--resume")
    assert len(parts_of(out)) == 2


def test_a_result_of_the_first_release_has_the_same_positions(krux, out):
    shutil.copy(DATA / "results" / "v1-cis.h5", out)
    arguments = command("cis", "cohort.vcf.gz", "expression.bed.gz")
    said = refusal(krux, *arguments, "--region", "1", "--out", out, "--resume")
    assert "the version of krux differs" in said and "traits'" not in said
    assert not any(each in said for each in ("--genotypes", "--expression", "--region"))  # These hide traits.
