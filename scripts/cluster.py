#!/usr/bin/env python3
"""Archive a tree in shards on Dask distributed, and merge them.

Every worker must see the tree, the archive's folder and stook at the same paths. A shard that
fails, or whose worker dies, is run again. All that follows ARCHIVE goes to `stook create`.

    scripts/cluster.py --scheduler tcp://HOST:8786 --shards 16 all.stook -C /data . -c zstd
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from distributed import Client, KilledWorker

SKIPPED = 3


def create_shard(command: list[str], directory: str) -> tuple[int, str]:
    """Run on a worker. A part gets its name only when it is whole, so a second try is safe."""
    done = subprocess.run(
        command, cwd=directory, capture_output=True, text=True, errors="replace", check=False
    )
    if done.returncode not in (0, SKIPPED):
        raise RuntimeError(done.stderr.strip() or f"stook ended with status {done.returncode}")
    return done.returncode, done.stderr


def connect(address: str | None) -> Client:
    if address:
        return Client(address)
    return Client(host="127.0.0.1", dashboard_address=None, threads_per_worker=1)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--scheduler", help="its address (default: a local cluster on loopback)")
    parser.add_argument("--shards", type=int, default=4, help="how many (default: 4)")
    parser.add_argument("--retries", type=int, default=2, help="for each shard (default: 2)")
    parser.add_argument("--stook", default="stook", help="the binary (default: on the PATH)")
    parser.add_argument("-f", "--force", action="store_true", help="replace an existing archive")
    parser.add_argument("archive", type=Path, metavar="ARCHIVE")
    parser.add_argument("create", nargs=argparse.REMAINDER, metavar="PATH...")
    args = parser.parse_args()
    found, archive = shutil.which(args.stook), args.archive.absolute()
    if found is None:
        parser.error(f"{args.stook} is not found; install it, or give --stook")
    if args.shards < 1 or not args.create:
        parser.error("give at least one shard and one PATH")
    if archive.exists() and not args.force:
        sys.exit(f"cluster.py: {args.archive} already exists; --force replaces it")
    stook, status = os.path.abspath(found), 0

    with tempfile.TemporaryDirectory(prefix=".stook-parts-", dir=archive.parent) as folder:
        parts = [f"{folder}/{k}.stook" for k in range(1, args.shards + 1)]
        # The parts may be inside the tree.
        create = [stook, "create", "--quiet", "--force", "--exclude", Path(folder).name]
        commands = [
            [*create, "--shard", f"{k}/{args.shards}", part, *args.create]
            for k, part in enumerate(parts, start=1)
        ]
        with connect(args.scheduler) as client:
            futures = client.map(
                create_shard, commands, directory=os.getcwd(), retries=args.retries, pure=False
            )
            for code, messages in client.gather(futures):
                sys.stderr.write(messages)
                status = max(status, code)
        merge = [stook, "merge", *(["--force"] if args.force else []), str(archive), *parts]
        return subprocess.run(merge, check=False).returncode or status


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (RuntimeError, KilledWorker, OSError) as error:
        sys.exit(f"cluster.py: {error}")
