#!/usr/bin/env python3
"""Check what needs gigabytes or minutes: scale, memory, kills, and salvage on real trees.

Each check prints what it saw. The exit status is 1 if any misses its bound.
"""

import argparse
import os
import random
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

MIB = 1 << 20
CODECS = ["lzw", "lz78", "huffman", "rle", "store", "lzw-trained", "zstd", "lz4", "deflate"]


@dataclass
class Usage:
    seconds: float
    peak_mib: float


class Stress:
    """Works in the current directory, where `go`, `linux` and `gcide` are found under `inputs`."""

    def __init__(self, stook: str, inputs: Path) -> None:
        self.stook, self.inputs, self.misses = stook, inputs, 0

    def run(self, args: str, expected: int = 0) -> Usage:
        """GNU time does the measuring, since a child of ours would count our own memory."""
        command = ["time", "-f", "%M", "-o", "peak", self.stook, "-q", *self.words(args)]
        started = time.perf_counter()
        done = subprocess.run(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=False
        )
        seconds = time.perf_counter() - started
        if done.returncode != expected:
            raise RuntimeError(f"stook {args}: exit {done.returncode}: {done.stderr[:500]!r}")
        return Usage(seconds, int(Path("peak").read_text().split()[-1]) / 1024)

    def words(self, args: str) -> list[str]:
        return [str(self.inputs) if word == "INPUTS" else word for word in args.split()]

    def expect(self, is_met: bool, seen: str) -> None:
        print("ok  " if is_met else "MISS", seen, flush=True)
        self.misses += not is_met

    def round_trips(self) -> None:
        for tree in ("go", "linux"):
            for codec in CODECS:
                self.run(f"create -f a.stook -C INPUTS {tree} -c {codec}")
                self.run("extract a.stook -C out")
                self.expect(is_same(self.inputs / tree, Path("out", tree)), f"{tree} with {codec}")
                shutil.rmtree("out")

    def same_bytes(self) -> None:
        for flags in ("-c lzw", "-c lzw-trained", "-c zstd --solid --dedup"):
            self.run(f"create -f -j1 a.stook -C INPUTS go {flags}")
            for threads in (2, 8):
                command = self.words(f"create -q -j{threads} - -C INPUTS go {flags}")
                piped = subprocess.check_output([self.stook, *command])
                is_met = piped == Path("a.stook").read_bytes()
                self.expect(is_met, f"{flags}: -j{threads} to a pipe is -j1 to a file")

    def memory(self) -> None:
        with open("huge", "wb") as huge:
            text = (self.inputs / "gcide").read_bytes()
            while huge.tell() < 5 << 30:
                huge.write(text)
        for source in ("-C INPUTS linux", "huge"):
            create = self.run(f"create -f -j2 a.stook {source}").peak_mib
            extract = self.run("extract -j2 a.stook -C out").peak_mib
            seen = f"{source.split()[-1]}: create {create:.0f} MiB, extract {extract:.0f} MiB"
            self.expect(max(create, extract) < 200, seen)
        self.expect(is_same(Path("huge"), Path("out/huge")), "the 5 GiB file is the same")
        os.remove("out/huge")
        self.run("create a.zip huge -c deflate:1")
        tested = subprocess.run(["unzip", "-tqq", "a.zip"], check=False).returncode
        self.run("test a.zip")
        self.expect(tested == 0, "its Zip64 archive passes unzip -t")

    def slow_destination(self) -> None:
        command = ["time", "-f", "%M", "-o", "peak", self.stook, "-q", "-j2"]
        self.run("create a.stook -C INPUTS linux")
        for args in ("create - -C INPUTS linux", "cat a.stook linux"):
            with subprocess.Popen([*command, *self.words(args)], stdout=subprocess.PIPE) as child:
                time.sleep(5)
                subprocess.run(["cat"], stdin=child.stdout, stdout=subprocess.DEVNULL, check=True)
            peak = int(Path("peak").read_text()) / 1024
            self.expect(peak < 200, f"{args.split()[0]} into a stalled pipe: {peak:.0f} MiB")

    def random_access(self) -> None:
        self.run("create a.stook -C INPUTS linux")
        commands = ["test a.stook", "list a.stook", "cat a.stook linux/kernel/fork.c"]
        rounds = [[self.run(command).seconds for command in commands] for _ in range(7)]
        test, listing, cat = map(statistics.median, zip(*rounds, strict=True))
        seen = f"linux: test {test:.3f} s, list {listing:.3f} s, cat {cat:.3f} s"
        self.expect(max(listing, cat) < test / 10, seen)

    def many_files(self) -> None:
        usages = []
        for count, per_dir in ((100_000, 100_000), (1_000_000, 100_000)):
            for number in range(count):
                if number % per_dir == 0:
                    os.makedirs(f"t/{number // per_dir}", exist_ok=True)
                Path(f"t/{number // per_dir}/file-{number}").write_text(f"file {number}\n" * 9)
            rounds = []
            for _ in range(3):
                commands = ["create -f a.stook t", "list a.stook", "extract a.stook -C out"]
                rounds.append([self.run(command) for command in commands])
                shutil.rmtree("out")
            usages.append([median_usage(usage) for usage in zip(*rounds, strict=True)])
        for name, few, many in zip(("create", "list", "extract"), *usages, strict=True):
            growth = many.seconds / few.seconds
            seen = f"{name}: {few.seconds:.2f} s to {many.seconds:.2f} s, {growth:.1f}x"
            self.expect(growth <= 12 and many.peak_mib < 300, f"{seen}, {many.peak_mib:.0f} MiB")

    def sparse(self) -> None:
        data = random.randbytes(MIB)
        with open("sparse", "wb") as file:
            file.truncate(100 << 30)
            file.seek(60 << 30)
            file.write(data)
        seconds = self.run("create a.stook sparse").seconds
        seconds += self.run("extract a.stook -C out").seconds
        with open("out/sparse", "rb") as file:
            stat = os.fstat(file.fileno())
            is_whole = stat.st_size == 100 << 30 and os.pread(file.fileno(), MIB, 60 << 30) == data
        seen = f"100 GiB sparse: {seconds:.2f} s, {stat.st_blocks // 2} KiB on disk"
        self.expect(is_whole and seconds < 10 and stat.st_blocks * 512 < 2 * MIB, seen)

    def kills(self) -> None:
        seconds = self.run("create new.stook -C INPUTS go").seconds
        self.run("create old.stook -C INPUTS gcide")
        old, new = Path("old.stook").read_bytes(), Path("new.stook").read_bytes()
        outcomes = []
        for _ in range(100):
            Path("a.stook").write_bytes(old)
            child = subprocess.Popen([self.stook, *self.words("create -qf a.stook -C INPUTS go")])
            time.sleep(random.uniform(0, 1.1 * seconds))
            child.send_signal(signal.SIGKILL)
            child.wait()
            found = Path("a.stook").read_bytes()
            outcomes.append("old" if found == old else "new" if found == new else "harmed")
        seen = ", ".join(f"{outcomes.count(kind)} {kind}" for kind in ("old", "new", "harmed"))
        self.expect("harmed" not in outcomes, f"100 kills: {seen}")

    def salvage(self) -> None:
        self.run("create a.stook -C INPUTS go")
        archive, original = Path("a.stook").read_bytes(), contents(self.inputs / "go")
        heads = [0]
        while (head := archive.find(b"\xf5sheaf\xc1\x00", heads[-1] + 1)) > 0:
            heads.append(head)
        # Across each frame's head is the worst place, since it hurts two frames.
        places = [max(0, min(head - 2048, len(archive) - 4096)) for head in heads]
        places += random.sample(range(len(archive) - 4096), 20)
        shares = []
        for place in [*places, None]:
            if place is None:
                Path("hurt.stook").write_bytes(archive[: len(archive) * 99 // 100])
            else:
                Path("hurt.stook").write_bytes(
                    archive[:place] + bytes(4096) + archive[place + 4096 :]
                )
            self.run("extract --salvage hurt.stook -C out", expected=1)
            restored = contents(Path("out/go"))
            is_right = restored.items() <= original.items()
            share = sum(map(len, restored.values())) / sum(map(len, original.values()))
            shares.append(share if is_right else 0)
            shutil.rmtree("out")
        seen = f"at least {min(shares[:-1]):.2%} at {len(places)} places, {shares[-1]:.2%} when cut"
        self.expect(min(shares) >= 0.9, f"salvage of go: {seen}")

    def capped_memory(self) -> None:
        """Every changed byte and every cut of a small archive, through the binary, in 1 GiB."""
        Path("small").write_text("to be, or not to be\n" * 9)
        for codec in CODECS:
            self.run(f"create -f a.stook small -c {codec}")
            archive, wrong = Path("a.stook").read_bytes(), 0
            for at, byte in enumerate(archive):
                changed = archive[:at] + bytes([byte ^ 0xFF]) + archive[at + 1 :]
                for hurt in (changed, archive[:at]):
                    Path("hurt.stook").write_bytes(hurt)
                    command = ["prlimit", f"--as={1 << 30}", self.stook, "test", "hurt.stook"]
                    done = subprocess.run(command, capture_output=True, timeout=10, check=False)
                    wrong += done.returncode != 1 or b"memory" in done.stderr
            self.expect(
                wrong == 0, f"{codec}: {2 * len(archive)} cases, {wrong} not a clean exit 1"
            )

    def dedup_and_update(self) -> None:
        for copy in ("t/a", "t/b"):
            shutil.copytree(self.inputs / "go", copy, symlinks=True)
        self.run("create one.stook t/a")
        self.run("create two.stook t --dedup")
        self.run("extract two.stook -C two")
        one = os.path.getsize("one.stook")
        share = os.path.getsize("two.stook") / one
        self.expect(share <= 1.05 and is_same(Path("t"), Path("two/t")), f"--dedup: {share:.3f}x")
        with open("t/a/src/fmt/print.go", "a") as file:
            file.write("// changed\n")
        self.run("add --update one.stook t/a")
        self.run("extract one.stook -C one")
        growth = os.path.getsize("one.stook") / one - 1
        is_met = growth < 0.03 and is_same(Path("t/a"), Path("one/t/a"))
        self.expect(is_met, f"add --update: grew by {growth:.3%}")


def median_usage(usages: tuple[Usage, ...]) -> Usage:
    return Usage(statistics.median(u.seconds for u in usages), max(u.peak_mib for u in usages))


def contents(root: Path) -> dict[Path, bytes]:
    files = (path for path in root.rglob("*") if path.is_file() and not path.is_symlink())
    return {path.relative_to(root): path.read_bytes() for path in files}


def is_same(a: Path, b: Path) -> bool:
    """Compares contents, kinds, modes, times and link targets."""
    listing = ["-printf", "%P %y %m %T@ %l\\0"]
    first, second = (
        sorted(subprocess.check_output(["find", p, *listing]).split(b"\0")) for p in (a, b)
    )
    diff = subprocess.run(["diff", "-rq", "--no-dereference", a, b], check=False)
    return first == second and diff.returncode == 0


def run_checks(description: str, functions: Sequence[Callable[[Stress], None]]) -> int:
    checks = {check.__name__.replace("_", "-"): check for check in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("inputs", type=Path, help="the folder that fetch-inputs.sh filled")
    parser.add_argument("check", nargs="*", help=f"{', '.join(checks)} (default: all)")
    parser.add_argument("--stook", default="target/release/stook", help="the binary to check")
    parser.add_argument("--scratch", help="a folder with 15 GB free (default: that of the inputs)")
    args = parser.parse_intermixed_args()
    if not set(args.check) <= set(checks):
        parser.error(f"the checks are {', '.join(checks)}")
    stress = Stress(os.path.abspath(args.stook), args.inputs.resolve())
    parent = os.path.abspath(args.scratch or args.inputs)
    for name in args.check or checks:
        with tempfile.TemporaryDirectory(dir=parent) as scratch:
            os.chdir(scratch)
            checks[name](stress)
            os.chdir(parent)
    return 1 if stress.misses else 0


CHECKS = [
    Stress.round_trips,
    Stress.same_bytes,
    Stress.memory,
    Stress.slow_destination,
    Stress.random_access,
    Stress.many_files,
    Stress.sparse,
    Stress.kills,
    Stress.salvage,
    Stress.capped_memory,
    Stress.dedup_and_update,
]

if __name__ == "__main__":
    sys.exit(run_checks(__doc__, CHECKS))
