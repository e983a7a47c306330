#!/usr/bin/env python3
"""Time one job done two ways, as whole processes that take turns, and print a Markdown table.

Commands run in a scratch directory. $IN is the folder of inputs, and `out` is emptied before each.
"""

import argparse
import os
import shutil
import statistics
import tempfile
from dataclasses import dataclass
from pathlib import Path

from compare import timed


@dataclass
class Duel:
    job: str
    ours: str
    peer_name: str
    peer: str
    setup: str = ":"
    """Runs once."""
    reset: str = ":"
    """Runs before each timing."""
    check: str = ":"
    """Runs after the warm-up of each side."""


def same(tree: str) -> str:
    return f"diff -r --no-dereference $IN/{tree} out/{tree}"


def downloads() -> list[Duel]:
    packers = {"tar": "cat", "tar.zst": "zstd -q", "tar.gz": "pigz", "tar.bz2": "bzip2"}
    duels = [
        Duel(
            f"extract {tree}, `.{extension}`",
            "stook extract -q a -C out",
            "`tar xf`",
            "tar xf a -C out",
            setup=f"tar -c -C $IN {tree} | {packer} > a",
            check=same(tree),
        )
        for tree in ("go", "linux")
        for extension, packer in packers.items()
    ]
    small = (
        "mkdir t; find $IN/go/src -mindepth 2 -maxdepth 2 -type d | sort | head -200 | "
        "while read -r d; do n=$((n + 1)); "
        'tar czf t/$n.tar.gz -C "$d" --transform "s,^[.],$n,S" .; done'
    )
    return [
        *duels,
        Duel(
            "extract records, `.tar`",
            "stook extract -q a -C out",
            "`tar xf`",
            "tar xf a -C out",
            setup="tar -c -C $IN records > a",
            check=same("records"),
        ),
        Duel(
            "create a part of go",
            "stook create -q -j2 out/a -C $IN/go/src cmd runtime vendor",
            "itself, `-j1`",
            "stook create -q -j1 out/a -C $IN/go/src cmd runtime vendor",
        ),
        Duel(
            "extract Debian's `linux-source-6.1.tar.xz`",
            "stook extract -q $IN/linux.tar.xz -C out/linux --strip-components 1",
            "`tar xf`",
            "tar xf $IN/linux.tar.xz -C out/linux --strip-components 1",
            reset="mkdir out/linux",
            check=same("linux"),
        ),
        Duel(
            "extract go, `.7z`",
            "stook extract -q a.7z -C out",
            "`7zz x`",
            "7zz x -snl -oout a.7z > /dev/null",
            setup="7zz a -snl a.7z $IN/go > /dev/null",
            check="diff -r $IN/go/src out/go/src",
        ),
        Duel(
            "extract one member of go, from a `.7z` that is not solid",
            "stook extract -q a.7z go/src/net/http/server.go -C out",
            "itself, all members",
            "stook extract -q a.7z -C out",
            setup="7zz a -ms=off -mx1 a.7z $IN/go > /dev/null",
        ),
        Duel(
            "extract gcide, `.7z` with PPMd",
            "stook extract -q a.7z -C out",
            "`7zz x`",
            "7zz x -oout a.7z > /dev/null",
            setup="7zz a -m0=PPMd a.7z $IN/gcide > /dev/null",
            check="cmp $IN/gcide out/gcide",
        ),
        Duel(
            "zip gcide",
            "stook create -q -j2 out/a.zip -C $IN gcide",
            "itself, `-j1`",
            "stook create -q -j1 out/a.zip -C $IN gcide",
        ),
        Duel(
            "`compress -F gz` gcide",
            "stook compress -q -F gz < $IN/gcide > out/a",
            "`pigz`",
            "pigz < $IN/gcide > out/a",
        ),
        Duel(
            "`extract --each`, 200 small `.tar.gz`",
            "stook extract -q --each t/* -C out",
            "a loop of `tar xf`",
            "for a in t/*; do tar xf $a -C out; done",
            setup=small,
        ),
    ]


def protection() -> list[Duel]:
    keys = "age-keygen -o key 2> /dev/null && age-keygen -y key > key.pub"
    both = f"{keys} && stook create -q a -C $IN linux && stook create -q b -C $IN linux -R key.pub"
    parity = [
        Duel(
            f"create {tree}, `--parity 5`",
            f"stook create -q out/a -C $IN {tree} --parity 5",
            "itself, without",
            f"stook create -q out/a -C $IN {tree}",
        )
        for tree in ("go", "linux")
    ]
    return [
        *parity,
        Duel(
            "create linux, encrypted",
            "stook create -q out/a -C $IN linux -R key.pub",
            "itself, plain",
            "stook create -q out/a -C $IN linux",
            setup=keys,
        ),
        Duel(
            "extract linux, encrypted",
            "stook extract -q b -C out -i key",
            "itself, plain",
            "stook extract -q a -C out",
            setup=both,
            check=same("linux"),
        ),
        Duel(
            "`cat` of one member of that",
            "stook cat b linux/kernel/fork.c -i key > out/a",
            "its `test`",
            "stook test -q b -i key",
            setup=both,
        ),
    ]


def backups() -> list[Duel]:
    restic = "RESTIC_PASSWORD=x restic -q --cache-dir out/cache -r out/repository"
    copy = "cp -a $IN/linux t"
    syncs = (
        "cp -a $IN/go t && stook create -q first t && cp first a && "
        "find t -name '*.go' | sort | awk 'NR % 40 == 0 && n++ < 200' | while read -r file; do "
        'echo // >> "$file"; stook add -q --sync a t; done'
    )
    wait = "until mountpoint -q m; do sleep 0.005; done"
    read = f"{wait}; tar c -C m . | wc -c > out/count; umount m; wait"
    return [
        Duel(
            "first backup of linux",
            "stook add -q --sync out/a -C $IN linux",
            "restic",
            f"{restic} backup $IN/linux",
            reset=f"{restic} init",
        ),
        Duel(
            "the same",
            "stook add -q --sync out/a -C $IN linux",
            "its `create`",
            "stook create -q out/a -C $IN linux",
        ),
        Duel(
            "again, with nothing changed",
            "stook add -q --sync a -C $IN linux",
            "its `create`",
            "stook create -q out/a -C $IN linux",
            setup="stook add -q --sync a -C $IN linux",
        ),
        Duel(
            "again, with `drivers/` renamed",
            "stook add -q --sync out/a t",
            "restic",
            f"{restic} backup t",
            setup=f"{copy} && mkdir out && stook add -q --sync out/a t && {restic} init && "
            f"{restic} backup t && mv out saved && mv t/drivers t/renamed",
            reset="cp -a saved/. out",
        ),
        Duel(
            "`list` go after 200 syncs, 100 times",
            "for _ in {1..100}; do stook list a; done > out/a",
            "its first version",
            "for _ in {1..100}; do stook list first; done > out/a",
            setup=syncs,
        ),
        Duel(
            "`extract` the same",
            "stook extract -q a -C out",
            "its first version",
            "stook extract -q first -C out",
            setup=syncs,
        ),
        Duel(
            "mount go, and read all with `tar c`",
            f"stook mount -q a m & {read}",
            "squashfuse, zstd",
            f"squashfuse b m; {read}",
            setup="mkdir m && stook create -q a -C $IN/go . && "
            "mksquashfs $IN/go b -comp zstd -quiet -no-progress",
        ),
    ]


SUITES = {"downloads": downloads, "protection": protection, "backups": backups}


def run(duel: Duel, runs: int, inputs: Path, env: dict[str, str]) -> str:
    """Returns the duel's row of the table."""
    times: dict[str, list[float]] = {duel.ours: [], duel.peer: []}
    with tempfile.TemporaryDirectory(dir=inputs) as scratch:

        def shell(command: str) -> float:
            return timed(command, Path(scratch), env, cold=False)

        shell(duel.setup)
        for turn in range(runs + 1):
            for command, timings in times.items():
                shell(f"rm -rf out && mkdir out && {duel.reset}")
                seconds = shell(command)
                if turn == 0:
                    shell(duel.check)
                else:
                    timings.append(seconds)
    ours, peer = (statistics.median(timings) for timings in times.values())
    return f"| {duel.job} | {ours:.3f} | {duel.peer_name} | {peer:.3f} | {peer / ours:.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", type=Path, help="the folder that fetch-inputs.sh filled")
    parser.add_argument("suite", choices=SUITES)
    parser.add_argument("--stook", default="target/release/stook", help="the binary to time")
    parser.add_argument("--runs", type=int, default=5, help="timings after the warm-up")
    parser.add_argument("--only", default="", help="only jobs whose name holds this")
    args = parser.parse_args()
    binary = shutil.which(args.stook)
    if binary is None or Path(binary).name != "stook" or args.runs < 1:
        parser.error("give at least one run, and run 'cargo build --release' first")
    inputs = args.inputs.resolve()
    path = f"{Path(binary).resolve().parent}:{os.environ['PATH']}"

    print("| job | stook, s | peer | peer, s | times as fast |\n|---|--:|---|--:|--:|")
    for duel in SUITES[args.suite]():
        if args.only in duel.job:
            env = os.environ | {"IN": str(inputs), "PATH": path}
            print(run(duel, args.runs, inputs, env), flush=True)


if __name__ == "__main__":
    main()
