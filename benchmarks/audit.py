"""An audit of a million traces in 1,000 groups: the size of what it writes, and its cost beside a plain check.

python -m benchmarks.audit
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import duckdb

FORMULA = 'P>=0.97 [ F<=1h event="shipped" ]'
LOG = """
WITH orders AS (
    SELECT number, 'order-' || number AS id, 'host-' || hash(number) % 1000 AS host,
        TIMESTAMP '2026-03-01' + to_milliseconds(number * 1209) AS time
    FROM range(1000000) numbers(number))
SELECT id, time, 'ordered' AS event, host FROM orders
UNION ALL SELECT id, time + to_seconds((hash(number * 7) % 3700)::INTEGER), 'shipped', host FROM orders
"""
AUDIT = f"""
[logs]
path = "log.parquet"
trace = "id"

[[property]]
name = "fast"
formula = '{FORMULA}'
by = "host"
"""
COMMANDS = {
    "check --by": ["log.parquet", FORMULA, "--trace", "id", "--by", "host"],
    "audit of 14 days, new history": ["audit", "--out", "out"],
    "audit of the last day again": ["audit", "--out", "out", "--as-of", "2026-03-14"],
}


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        duckdb.sql(LOG).write_parquet(str(folder / "log.parquet"))
        (folder / "audit.toml").write_text(AUDIT)
        print(f"{'':32}{'seconds':>8}{'ratio':>7}{'report kB':>11}{'history kB':>12}")
        seconds = []
        for name, arguments in COMMANDS.items():
            began = time.perf_counter()
            subprocess.run([sys.executable, "-m", "blackbox", *arguments], cwd=folder, check=True, capture_output=True)
            seconds.append(time.perf_counter() - began)
            files = (folder / "out" / "report.html", folder / "out" / "history.duckdb")
            report, history = (f"{file.stat().st_size // 1000:,}" if file.exists() else "" for file in files)
            print(f"{name:32}{seconds[-1]:8.2f}{seconds[-1] / seconds[0]:7.1f}{report:>11}{history:>12}")


if __name__ == "__main__":
    main()
