#!/usr/bin/env python3
"""Time stook beside its peers, as whole processes, and print a Markdown table for each suite.

The commands of a suite take turns, so that noise hits them alike. Times are medians.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class Tool:
    """Shell commands that pack $IN to $ARCHIVE, and unpack $ARCHIVE into $OUT."""

    name: str
    pack: str
    unpack: str
    suffix: str = ""
    size: int = 0
    pack_times: list[float] = field(default_factory=list)
    unpack_times: list[float] = field(default_factory=list)


def stook(flags: str, threads: str = "", suffix: str = ".stook") -> Tool:
    return Tool(
        " ".join(f"stook {flags} {threads}".split()),
        f'"$STOOK" create -q "$ARCHIVE" "$IN" {flags} {threads}',
        f'"$STOOK" extract -q "$ARCHIVE" -C "$OUT" {threads}',
        suffix,
    )


def classic(name: str) -> Tool:
    return Tool(
        f"stook compress -F {name}",
        f'"$STOOK" compress -q -F {name} "$IN" -o "$ARCHIVE"',
        f'"$STOOK" decompress -q -F {name} "$ARCHIVE" -o "$OUT/$IN"',
    )


def tar(command: str) -> Tool:
    return Tool(
        f"tar \\| {command}",
        f'tar -c "$IN" | {command} > "$ARCHIVE"',
        f'{command.split()[0]} -d < "$ARCHIVE" | tar -x -C "$OUT"',
    )


def filter_tool(command: str) -> Tool:
    return Tool(
        command,
        f'{command} < "$IN" > "$ARCHIVE"',
        f'{command} -d < "$ARCHIVE" > "$OUT/$IN"',
    )


def tree_tools() -> list[Tool]:
    ours = ["", "--solid", "-c zstd:3 --solid"]
    peers = ["zstd -1 -T0", "zstd -3 -T0"]
    return [stook(flags) for flags in ours] + [tar(command) for command in peers]


def suites() -> dict[str, tuple[str, list[Tool]]]:
    """Each suite's input and tools."""
    one_thread = [stook(f"-c {codec}", "-j1") for codec in ("sheaf", "lzw", "lzw-trained")]
    peers = [filter_tool("compress"), filter_tool("zstd -1 --single-thread --no-asyncio")]
    zips = [
        stook("-F zip", suffix=".zip"),
        Tool("zip, unzip", 'zip -qry "$ARCHIVE" "$IN"', 'unzip -q "$ARCHIVE" -d "$OUT"', ".zip"),
    ]
    return {
        "go": ("go", [*tree_tools(), *zips, stook("", "-j1")]),
        "linux": ("linux", tree_tools()),
        **{name: (name, tree_tools()) for name in ("node", "site", "tables", "arrays")},
        "records": ("records", tree_tools()),
        "gcide": (
            "gcide",
            [stook(""), *one_thread, classic("Z"), classic("lzwzip"), *peers],
        ),
        "gcide-4k": ("gcide-4k", [stook(f"-c {c}") for c in ("sheaf", "lzw-trained", "zstd:3")]),
        "threads": (
            "go",
            [stook("", j) for j in ("", "-j4", "-j8", "-j16")] + [tar("zstd -1 -T0")],
        ),
    }


def timed(command: str, inputs: Path, env: dict[str, str], cold: bool) -> float:
    if cold:
        os.sync()
        Path("/proc/sys/vm/drop_caches").write_text("3")
    started = time.perf_counter()
    subprocess.run(["bash", "-o", "pipefail", "-c", command], cwd=inputs, env=env, check=True)
    return time.perf_counter() - started


def round_trip(tool: Tool, name: str, args: argparse.Namespace, is_warm_up: bool) -> None:
    """The warm-up is not timed. It checks that what comes out is what went in."""
    with tempfile.TemporaryDirectory(dir=args.inputs) as scratch:
        archive, out = Path(scratch, "archive" + tool.suffix), Path(scratch, "out")
        out.mkdir()
        env = os.environ | {"STOOK": args.stook, "IN": name}
        env |= {"ARCHIVE": str(archive), "OUT": str(out)}
        pack = timed(tool.pack, args.inputs, env, args.cold)
        unpack = timed(tool.unpack, args.inputs, env, args.cold)
        tool.size = archive.stat().st_size
        if is_warm_up:
            diff = ["diff", "-rq", "--no-dereference", args.inputs / name, out / name]
            subprocess.run(diff, check=True)
        else:
            tool.pack_times.append(pack)
            tool.unpack_times.append(unpack)


def cell(times: list[float]) -> str:
    return f"{statistics.median(times):.3f} ({min(times):.3f} to {max(times):.3f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", type=Path, help="the folder that fetch-inputs.sh filled")
    parser.add_argument("suite", nargs="*", help=f"{', '.join(suites())} (default: all)")
    parser.add_argument("--stook", default="target/release/stook", help="the binary to time")
    parser.add_argument("--runs", type=int, default=7, help="timings after the warm-up")
    parser.add_argument("--only", default="", help="only tools whose name holds this")
    parser.add_argument("--cold", action="store_true", help="drop the page cache first (as root)")
    args = parser.parse_intermixed_args()
    binary = shutil.which(args.stook)
    if binary is None:
        parser.error(f"{args.stook} is missing; run 'cargo build --release'")
    if args.runs < 1 or not set(args.suite) <= set(suites()):
        parser.error(f"give at least one run, and suites among {', '.join(suites())}")
    args.stook, args.inputs = os.path.abspath(binary), args.inputs.resolve()

    for suite in args.suite or suites():
        name, tools = suites()[suite]
        tools = [tool for tool in tools if args.only in tool.name]
        for run in range(args.runs + 1):
            for tool in tools:
                round_trip(tool, name, args, is_warm_up=run == 0)
        print(f"\n| {suite} | bytes | create, s | extract, s |\n|---|--:|--:|--:|")
        for tool in tools:
            times = f"{cell(tool.pack_times)} | {cell(tool.unpack_times)}"
            print(f"| `{tool.name}` | {tool.size:,} | {times} |", flush=True)


if __name__ == "__main__":
    main()
