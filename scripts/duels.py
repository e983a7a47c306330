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
        'while read -r d; do n=$((n + 1)); tar czf t/$n.tar.gz -C "$d" --transform "s,^[.],$n,S" .; done'
    )
    return [
        *duels,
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


SUITES = {"downloads": downloads}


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
