"""Writes sample_logs/ again, the same each time: python examples/make_sample_logs.py [FOLDER]"""

import csv
import random
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

CAPACITY = 5
# The first seed with which 37 of the 100 queues fill within 5, as in Younes's talk on black-box verification.
QUEUE_SEED = 46


def queue_run(rng: random.Random, horizon: float) -> list[tuple[float, int]]:
    """Arrivals at rate 1.5 and service at rate 1.1, with a last row at the horizon to show that it was watched."""
    time, length, rows = 0.0, 0, []
    while time < horizon:
        rows.append((time, length))
        arrival, service = 1.5 * (length < CAPACITY), 1.1 * (length > 0)
        time = round(time + rng.expovariate(arrival + service) + 0.0001, 4)
        length += 1 if rng.random() * (arrival + service) < arrival else -1
    return [*rows, (horizon, rows[-1][1])]


def write_queues(path: Path, runs: list[list[tuple[float, int]]]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["trace_id", "time", "q", "full"])
        for number, rows in enumerate(runs, 1):
            writer.writerows(
                (f"run{number:03}", time, length, str(length == CAPACITY).lower()) for time, length in rows
            )


def write_orders(path: Path, rng: random.Random) -> None:
    """A month of orders. The north ships slowly, a few are paid before approval, and the last are still open."""
    first = datetime(2026, 3, 1, tzinfo=UTC)
    end = first + timedelta(days=30)
    rows = []
    for number, day in enumerate(sorted(rng.uniform(0, 30) for _ in range(1500)), 1):
        region = rng.choice(["east", "east", "west", "west", "south", "north"])
        amount = round(rng.lognormvariate(4, 0.8), 2)
        approve = rng.uniform(0.05, 3)
        pay = approve * rng.uniform(0.2, 0.9) if rng.random() < 0.004 else approve + rng.uniform(0.1, 4)
        shipped = max(approve, pay) + rng.lognormvariate(3.2 if region == "north" else 2.6, 0.45)
        hours = {
            "created": 0,
            "approve": approve,
            "pay": pay,
            "shipped": shipped,
            "delivered": shipped + rng.uniform(10, 60),
        }
        for event, after in hours.items():
            time = first + timedelta(seconds=round(day * 86400 + after * 3600))
            if time < end:
                rows.append(
                    {"order_id": f"A{number:04}", "timestamp": time, "event": event, "region": region, "amount": amount}
                )
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.Table.from_pylist(sorted(rows, key=lambda row: row["timestamp"])), path, compression="zstd")


def main(folder: Path) -> None:
    rng = random.Random(QUEUE_SEED)
    runs = [queue_run(rng, 10.0) for _ in range(100)]
    write_queues(folder / "queue" / "runs.csv", runs)
    # The same queues, but each recording stops at a random time.
    stops = [rng.uniform(1, 9) for _ in runs]
    cut = [[row for row in rows if row[0] <= stop] for rows, stop in zip(runs, stops, strict=True)]
    write_queues(folder / "queue_truncated" / "runs.csv", cut)
    write_orders(folder / "orders" / "orders.parquet", random.Random(1))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent.parent / "sample_logs")
