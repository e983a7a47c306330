#!/usr/bin/env python3
"""Archive a tree in shards on Dask distributed, and merge them.

Every worker must see the tree, the archive's folder and stook at the same paths. A shard that
fails, or whose worker dies, is run again. All that follows ARCHIVE goes to `stook create`.

    scripts/cluster.py --scheduler tcp://HOST:8786 --shards 16 all.stook -C /data . -c zstd
"""

import argparse
import json
import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from distributed import Client, KilledWorker

SKIPPED = 3


def create_shard(command: list[str], part: str, directory: str, epoch: str) -> tuple[int, str]:
    """Run on a worker. A part gets its name only when it is whole, so a second try is safe."""
    # An earlier try may have left it.
    Path(part).unlink(missing_ok=True)
    done = subprocess.run(
        command,
        cwd=directory,
        env=os.environ | {"SOURCE_DATE_EPOCH": epoch},
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if done.returncode not in (0, SKIPPED):
        raise RuntimeError(done.stderr.strip() or f"stook ended with status {done.returncode}")
    # Whoever merges may be another user. The folder's secret name keeps all others out.
    Path(part).chmod(0o644)
    return done.returncode, done.stderr


def check_archive(stook: str, archive: Path, flags: list[str], folder: Path) -> None:
    """Have stook refuse now, and not when the shards are done, a name that is wrong or taken."""
    nothing, empty = folder / ".nothing", folder / ".empty.stook"
    nothing.mkdir()
    subprocess.run([stook, "create", "-q", empty, "-C", nothing, "."], check=True)
    # A device or a FIFO is not replaced, and a trial must not write to it.
    is_kept = archive.is_dir() or (archive.is_file() and "--force" not in flags)
    target = archive if is_kept else folder / archive.name
    trial = [stook, "merge", "-q", *flags, str(target), str(empty)]
    if status := subprocess.run(trial, check=False).returncode:
        sys.exit(status)


def count_files(stook: str, part: str) -> int:
    info = subprocess.run([stook, "info", "--json", part], capture_output=True, check=True)
    return int(json.loads(info.stdout)["files"])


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
    parser.add_argument("-F", "--format", choices=["stook"], help="lets ARCHIVE have any name")
    parser.add_argument("archive", type=Path, metavar="ARCHIVE")
    parser.add_argument("create", nargs=argparse.REMAINDER, metavar="PATH...")
    args = parser.parse_args()
    found, archive = shutil.which(args.stook), args.archive.absolute()
    if found is None:
        parser.error(f"{args.stook} is not found; install it, or give --stook")
    if args.shards < 1 or not args.create:
        parser.error("give at least one shard and one PATH")
    stook, status = os.path.abspath(found), 0

    flags = ["--force"] * args.force + ["-F", "stook"] * bool(args.format)
    # The folder of parts must go on these signals too.
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, _: sys.exit(128 + number))

    with tempfile.TemporaryDirectory(prefix=".stook-parts-", dir=archive.parent) as outer:
        check_archive(stook, archive, flags, Path(outer))
        # Workers of any user can write here, and nobody else can find it.
        folder = Path(outer, secrets.token_hex(16))
        folder.mkdir()
        folder.chmod(0o777)
        Path(outer).chmod(0o711)
        parts = [f"{folder}/{k}.stook" for k in range(1, args.shards + 1)]
        # The parts and the old archive may be inside the tree.
        create = [stook, "create", "-q", "--exclude", Path(outer).name, "--part-of", str(archive)]
        commands = [
            [*create, "--shard", f"{k}/{args.shards}", part, *args.create]
            for k, part in enumerate(parts, start=1)
        ]
        with connect(args.scheduler) as client:
            futures = client.map(
                create_shard,
                commands,
                parts,
                directory=os.getcwd(),
                epoch=os.environ.get("SOURCE_DATE_EPOCH", ""),
                retries=args.retries,
                pure=False,
            )
            for code, messages in client.gather(futures):
                sys.stderr.write(messages)
                status = max(status, code)
        if status and archive.is_file() and not any(count_files(stook, part) for part in parts):
            sys.exit(f"cluster.py: {args.archive}: kept as it was, since no file could be read")
        merge = [stook, "merge", *flags, str(archive), *parts]
        return subprocess.run(merge, check=False).returncode or status


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (RuntimeError, KilledWorker, OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"cluster.py: {error}")
