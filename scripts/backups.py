#!/usr/bin/env python3
"""Check backups at scale: many nights of small changes, the memory that they take, and kills.

Each check prints what it saw. The exit status is 1 if any misses its bound. `nights` needs restic.
"""

import os
import random
import shutil
import sqlite3
import statistics
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

from stress import MIB, Stress, is_same, median_usage, run_checks

NIGHTS = 100
RESTIC = ["restic", "-q", "--cache-dir", "cache", "-r", "repository", "-p", "password"]


def make_night(text: bytes, folder: Path, night: int) -> None:
    """Night 0 makes a database, a log and a dump. Each later one changes them a little."""
    rng = random.Random(night)
    rows = len(text) // 300
    folder.mkdir(exist_ok=True)
    with closing(sqlite3.connect(folder / "rows.db")) as db, db:
        if night == 0:
            db.execute("create table pages (hits integer, body blob)")
            bodies = ((text[300 * row : 300 * (row + 1)][::-1],) for row in range(rows))
            db.executemany("insert into pages values (1000, ?)", bodies)
        for row in rng.sample(range(rows), 50):
            db.execute("update pages set hits = hits + 1 where rowid = ?", (row + 1,))
    with (folder / "events.log").open("a") as log:
        for number in range(2_000 if night else 400_000):
            page, size, millis = (rng.randrange(limit) for limit in (10**6, 10**5, 10**3))
            print(f"{night:03}/{number:06} GET /page/{page} 200 {size} bytes {millis} ms", file=log)
    dump = (folder / "dump.txt").read_bytes() if night else text
    for inserted, removed in [(100, 0), (0, 70)] * 6:
        at = rng.randrange(len(dump))
        dump = dump[:at] + rng.randbytes(inserted // 2).hex().encode() + dump[at + removed :]
    (folder / "dump.txt").write_bytes(dump)


def restic_seconds(*args: str) -> float:
    started = time.perf_counter()
    subprocess.run([*RESTIC, *args], check=True)
    return time.perf_counter() - started


def size(name: str) -> int:
    return os.path.getsize(name)


def nights(stress: Stress) -> None:
    text = (stress.inputs / "gcide").read_bytes()[:30_000_000]
    Path("password").write_text("x")
    restic_seconds("init")
    ours, theirs = [], []
    for night in range(NIGHTS + 1):
        make_night(text, Path("t"), night)
        if night in (2, NIGHTS):
            shutil.copytree("t", f"night-{night}/t")
            shutil.copy("a.stook", f"night-{night}/before")
        ours.append(stress.run("add --sync a.stook t").seconds)
        if night <= 20:
            theirs.append(restic_seconds("backup", "t"))
        if night == 0:
            stress.run("create fresh.stook t")
            first, share = size("a.stook"), size("a.stook") / size("fresh.stook")
            stress.expect(share <= 1.02, f"the first version: {share:.3f}x the size from create")
    growth = (size("a.stook") - first) / NIGHTS / 1e6
    stress.expect(growth <= 0.8, f"a night adds {growth:.2f} MB")
    night_s, restic_s = statistics.median(ours[1:21]), statistics.median(theirs[1:])
    stress.expect(
        restic_s >= 2 * night_s, f"a night takes {night_s:.3f} s, restic {restic_s:.3f} s"
    )

    def again(night: int) -> float:
        shutil.copy(f"night-{night}/before", "again.stook")
        return stress.run(f"add --sync again.stook -C night-{night} t").seconds

    early, late = map(statistics.median, zip(*((again(2), again(NIGHTS)) for _ in range(15))))
    stress.expect(late <= 1.5 * early, f"night {NIGHTS}: {late / early:.2f}x the time of night 2")
    after_nights(stress)


def after_nights(stress: Stress) -> None:
    stress.run("create -f fresh.stook t")
    for job, bound in (("extract -f {} -C out", 3), ("cat {} t", 5)):
        turns = [[stress.run(job.format(a)) for a in ("fresh.stook", "a.stook")] for _ in range(15)]
        fresh, old = map(median_usage, zip(*turns))
        share = old.seconds / fresh.seconds
        seen = (
            f"{job.split()[0]}: {share:.2f}x the time for a fresh archive, {old.peak_mib:.0f} MiB"
        )
        stress.expect(share <= bound and old.peak_mib < 400, seen)
    stress.run("extract a.stook --at 3 -C third")
    is_right = is_same(Path("t"), Path("out/t")) and is_same(Path("night-2/t"), Path("third/t"))
    stress.expect(is_right, "the third and the last version are as they were")
    stress.run("compact a.stook")
    share = size("a.stook") / size("fresh.stook")
    stress.expect(share <= 1.05, f"compact leaves {share:.3f}x the size of a fresh archive")


def index_memory(stress: Stress) -> None:
    """The index takes what `--dedup` adds to the peak of an `add`, less what it adds with no index."""

    def extra_mib(gibibytes: int) -> float:
        with Path("large").open("wb") as large:
            large.writelines(os.urandom(MIB) for _ in range(gibibytes << 10))
        stress.run("create -f a.stook --dedup large")
        os.remove("large")
        # The plain additions come last, since the others would hash what those have stored.
        jobs = ("add -j1 --dedup a.stook small", "add -j1 a.stook small")
        with_index, without = (min(stress.run(job).peak_mib for _ in range(9)) for job in jobs)
        return with_index - without

    Path("small").write_text("a small file")
    # Huge pages would round each peak to 2 MiB.
    os.environ["MIMALLOC_ALLOW_THP"] = "0"
    fixed = extra_mib(0)
    for gibibytes in (1, 10):
        each = (extra_mib(gibibytes) - fixed) / gibibytes
        stress.expect(each < 2, f"the index of {gibibytes} GiB: {each:.2f} MiB for each")
    del os.environ["MIMALLOC_ALLOW_THP"]


def renamed_million(stress: Stress) -> None:
    for folder in range(1000):
        Path(f"t/old/{folder}").mkdir(parents=True)
        for number in range(1000):
            Path(f"t/old/{folder}/{number}").write_text(f"file {number} of folder {folder}\n")
    stress.run("add --sync a.stook t")
    os.rename("t/old", "t/new")
    stress.run("add --sync a.stook t")
    for job in ("history a.stook", "test a.stook", "compact a.stook --keep all -o b.stook"):
        peak = stress.run(job).peak_mib
        stress.expect(peak < 500, f"{job.split()[0]} peaks at {peak:.0f} MiB")


def thousand_versions(stress: Stress) -> None:
    rng, image = random.Random(1), Path("image")
    image.write_bytes((stress.inputs / "gcide").read_bytes()[:8_000_000])
    for _ in range(1000):
        with image.open("r+b") as file:
            file.seek(rng.randrange(7_999_000))
            file.write(rng.randbytes(8))
        stress.run("add --sync a.stook image")
    jobs = ("test a.stook", "compact a.stook --keep all -f -o b.stook")
    test, compact = map(median_usage, zip(*([stress.run(job) for job in jobs] for _ in range(5))))
    share = compact.seconds / test.seconds
    stress.expect(
        share <= 10, f"compact takes {compact.seconds:.2f} s, {share:.1f}x as long as test"
    )


def kills(stress: Stress) -> None:
    """A kill counts only if it has left part of an addition."""
    rng, text = random.Random(1), (stress.inputs / "gcide").read_bytes()[:30_000_000]
    make_night(text, Path("t"), 0)
    stress.run("add --sync a.stook t --parity 2")

    def output(args: str) -> bytes:
        command = [stress.stook, *args.split()]
        return subprocess.run(command, capture_output=True, check=False).stdout

    def digest(version: int) -> int:
        return hash(output(f"cat a.stook t --at {version}"))

    digests, landed, rounds = [digest(1)], 0, 0
    while landed < 100:
        rounds += 1
        Path("t/new").write_bytes(rng.randbytes(12 * MIB))
        command = [stress.stook, "add", "-q", "--sync", "a.stook", "t"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as child:
            limit = rng.randrange(1, 13 * MIB)
            while child.poll() is None and written(child.pid) < limit:
                pass
            child.kill()
        history = [stress.stook, "history", "--json", "a.stook"]
        done = subprocess.run(history, capture_output=True, check=False)
        landed += done.returncode == 3
        count = len(done.stdout.splitlines())
        if count < len(digests):
            break
        digests += map(digest, range(len(digests) + 1, count + 1))
    stress.run("add --sync a.stook t")
    stress.run("test a.stook")
    is_kept = landed == 100 and all(digest(n) == known for n, known in enumerate(digests, 1))
    seen = f"{landed} of {rounds} kills landed in a write; versions read back: {len(digests)}"
    stress.expect(is_kept, seen)


def written(pid: int) -> int:
    try:
        lines = Path(f"/proc/{pid}/io").read_text().splitlines()
    except OSError:
        return 0
    return next(int(line.split()[1]) for line in lines if line.startswith("wchar"))


if __name__ == "__main__":
    sys.exit(run_checks(__doc__, [nights, index_memory, renamed_million, thousand_versions, kills]))
