"""Write 14 nights of a made-up shop's order logs. On one night, the warehouse of one region falls behind.

python examples/nightly/generate.py FOLDER
"""

import csv
import random
import sys
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

FIRST_DAY = datetime(2026, 3, 1, tzinfo=UTC)
NIGHTS = 14
ORDERS_A_DAY = {"north": 190, "south": 150, "east": 120, "west": 140, "central": 170, "islands": 30}
BAD_NIGHT, BAD_REGION = "2026-03-14", "west"


def order_events(chance: random.Random, behind: bool) -> Iterator[tuple[float, str]]:
    """The minutes after ordering at which things happen to one order."""
    yield 0, "ordered"
    minutes = chance.lognormvariate(-0.6, 0.8)
    yield minutes, "paid"
    if chance.random() < 0.03:
        minutes += chance.uniform(2, 20)
        yield minutes, "cancelled"
        yield minutes + chance.lognormvariate(2.2, 0.55), "refunded"
        return
    minutes += chance.lognormvariate(3.0, 0.52) * (3.2 if behind else 1)
    yield minutes, "picked"
    minutes += chance.lognormvariate(3.0, 0.45)
    yield minutes, "shipped"


def write_logs(folder: Path) -> None:
    chance = random.Random(14)
    days = [FIRST_DAY + timedelta(days=night) for night in range(NIGHTS)]
    rows = []
    for day in days:
        regions = [
            region for region, usual in ORDERS_A_DAY.items() for _ in range(int(usual * chance.uniform(0.9, 1.1)))
        ]
        placed = sorted((chance.triangular(0, 1439, 840), region) for region in regions)
        for number, (minute, region) in enumerate(placed, 1):
            behind = (f"{day:%Y-%m-%d}", region) == (BAD_NIGHT, BAD_REGION)
            for delay, event in order_events(chance, behind):
                moment = day + timedelta(minutes=minute + delay)
                rows.append((f"{moment:%Y-%m-%dT%H:%M:%SZ}", f"A{day:%d}-{number:04}", event, region))
    rows.sort(key=lambda row: row[0])
    folder.mkdir(parents=True, exist_ok=True)
    for day in days:
        with (folder / f"orders-{day:%Y-%m-%d}.csv").open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["time", "order", "event", "region"])
            writer.writerows(row for row in rows if row[0].startswith(f"{day:%Y-%m-%d}"))


if __name__ == "__main__":
    write_logs(Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent / "logs"))
