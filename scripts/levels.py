#!/usr/bin/env python3
"""Time the levels beside zstd, xz, 7-Zip and bzip3, as whole processes, and print one table.

The tools take turns on each input. A quick one runs three times, and its median counts.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from compare import Tool, stook, tar

INPUTS = ("gcide", "tables", "go", "node", "site", "arrays")
QUICK_SECONDS = 3


def tools() -> list[Tool]:
    """Levels 6 and 8 write the same streams as 5 and 7."""
    threads = os.cpu_count()
    seven_zip = Tool(
        "7zz a", '7zz a -snl "$ARCHIVE" "$IN" >/dev/null', '7zz x "$ARCHIVE" -o"$OUT" >/dev/null'
    )
    seven_zip.suffix = ".7z"
    bzip3 = tar(f"bzip3 -b16 -j{threads}")
    bzip3.unpack = f'bzip3 -d -j{threads} < "$ARCHIVE" | tar -x -C "$OUT"'
    return [
        *(stook(f"-{level}") for level in (1, 2, 3)),
        tar("zstd -3 -T0"),
        *(stook(f"-{level}") for level in (4, 5)),
        tar("zstd -9 -T0"),
        stook("-7"),
        tar("xz -6 -T0"),
        stook("-9"),
        seven_zip,
        bzip3,
    ]


def run(command: str, inputs: Path, env: dict[str, str]) -> tuple[float, int]:
    """The seconds that it takes, and the peak MiB of its largest process."""
    started = time.perf_counter()
    process = subprocess.Popen(["bash", "-o", "pipefail", "-c", command], cwd=inputs, env=env)
    _, status, usage = os.wait4(process.pid, 0)
    # 7-Zip refuses to restore links that lead upwards, and then exits with 2.
    if status != 0 and not command.startswith("7zz x"):
        sys.exit(f"levels.py: this has failed: {command}")
    return time.perf_counter() - started, usage.ru_maxrss >> 10


def round_trip(tool: Tool, name: str, args: argparse.Namespace) -> list[int]:
    """Adds to the tool's timings, checks what comes out, and returns the two peaks."""
    with tempfile.TemporaryDirectory(dir=args.inputs) as scratch:
        archive, out = Path(scratch, "archive" + tool.suffix), Path(scratch, "out")
        out.mkdir()
        env = os.environ | {"STOOK": args.stook, "IN": name}
        env |= {"ARCHIVE": str(archive), "OUT": str(out)}
        peaks = []
        for command, times in ((tool.pack, tool.pack_times), (tool.unpack, tool.unpack_times)):
            seconds, peak = run(command, args.inputs, env)
            times.append(seconds)
            peaks.append(peak)
        tool.size = archive.stat().st_size
        diff = ["diff", "-rq", "--no-dereference", str(args.inputs / name), str(out / name)]
        subprocess.run(diff, check=not tool.name.startswith("7zz"), stdout=subprocess.DEVNULL)
        return peaks


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", type=Path, help="the folder that fetch-inputs.sh filled")
    parser.add_argument("name", nargs="*", default=INPUTS, help="the inputs to take")
    parser.add_argument("--stook", default="target/release/stook", help="the binary to time")
    args = parser.parse_intermixed_args()
    binary = shutil.which(args.stook)
    if binary is None:
        parser.error(f"{args.stook} is missing; run 'cargo build --release'")
    args.stook, args.inputs = os.path.abspath(binary), args.inputs.resolve()

    cells: dict[str, list[str]] = {tool.name: [] for tool in tools()}
    peaks = {tool.name: [0, 0] for tool in tools()}
    for name in args.name:
        taking_turns = tools()
        for _ in range(3):
            for tool in taking_turns:
                if all(seconds < QUICK_SECONDS for seconds in tool.pack_times[:1]):
                    pairs = zip(peaks[tool.name], round_trip(tool, name, args), strict=True)
                    peaks[tool.name] = [max(pair) for pair in pairs]
        for tool in taking_turns:
            pack, unpack = map(statistics.median, (tool.pack_times, tool.unpack_times))
            cells[tool.name].append(f"{tool.size / 1e6:.2f}; {pack:.2f}, {unpack:.2f}")
            print(name, tool.name, tool.size, cells[tool.name][-1], file=sys.stderr)

    print(f"| | {' | '.join(args.name)} | peak MiB |\n|---|{'--:|' * (len(args.name) + 1)}")
    for name, row in cells.items():
        print(f"| `{name}` | {' | '.join(row)} | {peaks[name][0]}, {peaks[name][1]} |")


if __name__ == "__main__":
    main()
