#!/usr/bin/env python3
"""Write two benchmark inputs, the same on every run: `tables` of text, and `arrays` of numbers."""

import argparse
import csv
import json
import math
import random
import struct
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import accumulate, islice
from pathlib import Path

CITIES = ("Bergen", "Cusco", "Delhi", "Nara", "Lagos", "Hobart")


def rides(rng: random.Random) -> Iterator[dict[str, object]]:
    """Rows with a counter, a rising time, two words from short lists, and two noisy numbers."""
    clock = datetime(2025, 1, 1, tzinfo=UTC)
    for number in range(400_000):
        clock += timedelta(seconds=rng.randint(0, 29))
        yield {
            "id": number,
            "time": f"{clock:%Y-%m-%d %H:%M:%S}",
            "city": rng.choice(CITIES),
            "fare": round(rng.lognormvariate(2, 0.6), 2),
            "km": round(rng.gammavariate(2, 2), 3),
            "paid": rng.choice(("card", "cash")),
        }


def write_tables(folder: Path, pages: list[str]) -> None:
    """All the rides as CSV, some as JSON Lines, and a web server's log of requests for `pages`."""
    folder.mkdir()
    rng = random.Random(1)
    rows = list(rides(rng))
    with open(folder / "rides.csv", "w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(row.values() for row in rows)
    with open(folder / "rides.jsonl", "w") as lines, open(folder / "server.log", "w") as log:
        for row in islice(rows, 140_000):
            lines.write(json.dumps(row) + "\n")
            request = f'"GET /{rng.choice(pages)} HTTP/1.1" {200 if rng.random() < 0.9 else 404}'
            size = rng.randrange(90_000)
            log.write(f"user{rng.randrange(4000)} [{row['time']}] {request} {size}\n")


def write_arrays(folder: Path) -> None:
    """A sensor's 32-bit floats, and the 64-bit ticks of a clock that jitters."""
    folder.mkdir()
    rng = random.Random(2)
    drifts = accumulate(rng.gauss(0, 0.0005) for _ in range(4_000_000))
    signal = [20 + 5 * math.sin(at / 5000) + drift for at, drift in enumerate(drifts)]
    (folder / "sensor.f32").write_bytes(struct.pack(f"<{len(signal)}f", *signal))
    steps = (rng.randrange(900, 1100) for _ in range(1_499_999))
    ticks = list(accumulate(steps, initial=1_740_000_000))
    (folder / "ticks.i64").write_bytes(struct.pack(f"<{len(ticks)}q", *ticks))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where to make both")
    parser.add_argument("site", type=Path, help="a tree whose paths the log asks for")
    args = parser.parse_args()
    files = (path for path in args.site.rglob("*") if path.is_file())
    pages = sorted(path.relative_to(args.site).as_posix() for path in files)
    if not pages:
        parser.error(f"{args.site} has no files")
    write_tables(args.folder / "tables", pages)
    write_arrays(args.folder / "arrays")


if __name__ == "__main__":
    main()
