#!/usr/bin/env python3
"""Print how far more cores could speed up each job, and its peak memory, as a Markdown table.

A job cannot end before its busiest thread does. So all its CPU time, over that thread's, bounds what
more cores can give. That is its ceiling, and it can be measured on few cores. Linux only.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path


@dataclass
class Job:
    name: str
    args: str
    """INPUTS is the folder of inputs, and `out` is removed before each run."""
    setup: str = ":"


LINUX = "-C INPUTS linux"
KEYS = "age-keygen -o key 2> /dev/null && age-keygen -y key > key.pub"
# 30,000 directories, each with a symbolic link and a hard link in it.
LINKS = (
    "mkdir t && cd t && mkdir -p {1..30}/{1..1000} && for d in *; do echo > $d/f; done && "
    "perl -e 'for (<*/*/>) { symlink q(../f), $_ . q(s); link $_ . q(../f), $_ . q(h) }' && cd .."
)
JOBS = [
    Job("`create`", f"create out {LINUX}"),
    Job("`create --parity 5`", f"create out {LINUX} --parity 5"),
    Job("`create`, encrypted", f"create out {LINUX} -R key.pub", KEYS),
    Job("a first `add --sync`", f"add --sync out {LINUX}"),
    Job("`extract`", "extract a -C out", f"$STOOK create -q a {LINUX}"),
    Job(
        "`extract` of its `.tar.zst`", "extract a -C out", f"$STOOK create -q a {LINUX} -F tar.zst"
    ),
    Job(
        "`extract` of directories and links", "extract a -C out", f"{LINKS} && $STOOK create -q a t"
    ),
]


def measure(command: list[str]) -> tuple[float, float]:
    """Returns the ceiling, and the peak in MiB. Each thread is looked at until it ends."""
    nanos: dict[str, int] = {}
    child = subprocess.Popen(command)
    while True:
        for task in os.listdir(f"/proc/{child.pid}/task"):
            try:
                nanos[task] = int(
                    Path(f"/proc/{child.pid}/task/{task}/schedstat").read_text().split()[0]
                )
            except (OSError, IndexError):
                continue
        pid, status, usage = os.wait4(child.pid, os.WNOHANG)
        if pid != 0:
            break
        time.sleep(0.005)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode != 0:
        raise subprocess.CalledProcessError(child.returncode, command)
    return sum(nanos.values()) / max(nanos.values()), usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", type=Path, help="the folder that fetch-inputs.sh filled")
    parser.add_argument("--stook", default="target/release/stook", help="the binary to measure")
    parser.add_argument("--threads", type=int, default=16)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--only", default="", help="only jobs whose name holds this")
    args = parser.parse_args()
    stook, inputs = os.path.abspath(args.stook), str(args.inputs.resolve())

    print("| job | ceiling | peak, MiB |\n|---|--:|--:|")
    for job in (job for job in JOBS if args.only in job.name):
        with tempfile.TemporaryDirectory(dir=inputs) as scratch:
            os.chdir(scratch)
            setup = ["bash", "-ec", job.setup.replace("INPUTS", '"$IN"')]
            subprocess.run(setup, env=os.environ | {"STOOK": stook, "IN": inputs}, check=True)
            words = [inputs if word == "INPUTS" else word for word in job.args.split()]
            results = []
            for _ in range(args.runs):
                shutil.rmtree("out", ignore_errors=True)
                Path("out").unlink(missing_ok=True)
                results.append(measure([stook, "-q", f"-j{args.threads}", *words]))
            ceiling, peak = map(statistics.median, zip(*results))
            print(f"| {job.name} | {ceiling:.1f} | {peak:.0f} |", flush=True)
            os.chdir(inputs)


if __name__ == "__main__":
    main()
