#!/usr/bin/env python3
"""Make the benchmark input `records`: 100,000 JSON files of about 250 bytes, the same every time."""

import argparse
import json
import random
from pathlib import Path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where they go; it must not exist")
    folder, rng = parser.parse_args().folder, random.Random(7)
    words = ["".join(rng.sample("abcdefghilmnoprstu", rng.randint(3, 9))) for _ in range(500)]
    for thousand in range(100):
        (folder / f"{thousand:03}").mkdir(parents=True)
        for number in range(1000 * thousand, 1000 * (thousand + 1)):
            order = {
                "order": number,
                "customer": f"{rng.choice(words)}@example.org",
                "item": {"code": rng.randrange(10**6), "count": rng.randint(1, 9)},
                "price": rng.randrange(10**5) / 100,
                "remark": " ".join(rng.sample(words, 8)),
                "is_paid": rng.random() < 0.7,
            }
            (folder / f"{thousand:03}/{number:06}.json").write_text(json.dumps(order, indent=2))


if __name__ == "__main__":
    main()
