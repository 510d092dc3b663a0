"""Speed and memory on logs, as ratios within one run: python -m benchmarks.logs [SECTION...]

Times are the median of a few runs in this process, imports excluded, with both sides opening their own connection.
Answers are compared, and a difference stops the run.
"""

import compileall
import importlib.util
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import blackbox
from benchmarks import by_hand, datasets

FLAT = "F<=5s q>=8"
NESTED = "G<=20s (q>=4 => F<=3s q<2)"
PAST = "G<=20s (q>=4 => O<=3s q<2)"
COMMAND = [sys.executable, "-m", "blackbox"]
ROOT = Path(__file__).parent.parent


def ours(logs: Path, *paths: str, **options: Any) -> Callable[[], tuple[int, ...]]:
    def run() -> tuple[int, ...]:
        operator = blackbox.verify_all(logs, [f"P>=0.5 [ {path} ]" for path in paths], **options)[0].to_dict()[
            "operators"
        ][0]
        return operator["satisfied"], operator["violated"], operator["unknown"]

    return run


def timed(*works: Callable[[], Any], repeats: int = 3) -> list[tuple[float, Any]]:
    """Each one's median time, and its answer. They take turns, so that a busy moment hurts all alike."""
    seconds: list[list[float]] = [[] for _ in works]
    answers: list[Any] = [None] * len(works)
    for _ in range(repeats):
        for place, work in enumerate(works):
            began = time.perf_counter()
            answers[place] = work()
            seconds[place].append(time.perf_counter() - began)
    return list(zip(map(statistics.median, seconds), answers, strict=True))


def show(work: str, seconds: float, against: str, other: float, target: str = "") -> None:
    print(f"| {work} | {seconds:.2f} | {against} | {other:.2f} | {seconds / other:.3g} | {target} |", flush=True)


def compare(
    work: str,
    run: Callable[[], Any],
    against: str,
    other: Callable[[], Any],
    target: str = "",
    *,
    same: bool = True,
    repeats: int = 3,
) -> None:
    (seconds, answer), (other_seconds, other_answer) = timed(run, other, repeats=repeats)
    if same and answer != other_answer:
        sys.exit(f"{work}: bbverify counts {answer}, but {against} counts {other_answer}")
    show(work, seconds, against, other_seconds, target)


def sql() -> None:
    parquet, csv = datasets.standard(), datasets.standard("csv")
    compare("flat, Parquet", ours(parquet, FLAT), "bare scan", lambda: by_hand.scan(parquet), same=False)
    compare("flat, Parquet", ours(parquet, FLAT), "GROUP BY", lambda: by_hand.group_by(parquet), "1.3", repeats=9)
    compare("flat, CSV", ours(csv, FLAT), "GROUP BY", lambda: by_hand.group_by(csv), "1.3", repeats=5)
    compare("nested, Parquet", ours(parquet, NESTED), "window query", lambda: by_hand.window_query(parquet), "0.4")
    compare("nested, CSV", ours(csv, NESTED), "window query", lambda: by_hand.window_query(csv), "1", repeats=2)
    crowded = datasets.crowded()
    compare("flat, crowded", ours(crowded, FLAT), "GROUP BY", lambda: by_hand.group_by(crowded), "1.3", repeats=5)
    compare("nested, crowded", ours(crowded, NESTED), "window query", lambda: by_hand.window_query(crowded), "0.4")


def logic() -> None:
    logs = datasets.standard()
    variants = {
        "windows 1,000 times wider": (ours(logs, "G<=20000s (q>=4 => F<=3000s q<2)"), "about 1"),
        "past operator": (ours(logs, PAST), "about 1"),
        "rows as states": (ours(logs, NESTED, rows="states"), "3"),
        "ten properties": (ours(logs, *(f"G<=20s (q>={n} => F<={n + 1}s q<{n % 3 + 1})" for n in range(10))), "3"),
    }
    (base, _), *times = timed(ours(logs, NESTED), *(run for run, _ in variants.values()), repeats=5)
    for (name, (_, target)), (seconds, _) in zip(variants.items(), times, strict=True):
        show(name, seconds, "nested", base, target)


def peers() -> None:
    logs = datasets.standard()
    [(loading, signals)] = timed(lambda: by_hand.Signals(logs))
    traces = len(signals.ids)
    rivals = [
        ("flat", FLAT, 5, "SENTIL", by_hand.with_sentil(by_hand.STL_FLAT), traces, "0.033"),
        ("nested", NESTED, 23, "SENTIL", by_hand.with_sentil(by_hand.STL_NESTED), traces, "0.125"),
        ("past", PAST, 20, "Reelay", by_hand.with_reelay(), traces, ""),
    ]
    if importlib.util.find_spec("rtamt"):  # it does not run on Python 3.13
        rivals += [
            (work, path, horizon, "RTAMT (10% of traces, scaled)", by_hand.with_rtamt(text), traces // 10, "")
            for work, path, horizon, text in (
                ("flat", FLAT, 5, by_hand.STL_FLAT),
                ("nested", NESTED, 23, by_hand.STL_NESTED),
            )
        ]
    for work, path, horizon, name, holds, count, target in rivals:
        theirs, monitoring = signals.check(holds, horizon, count)
        table = blackbox.verify(logs, f"P=? [ {path} ]").verdicts.set_index("trace_id")["verdict"]
        if (table[list(theirs)] == "satisfied").to_dict() != theirs:
            sys.exit(f"{work}: bbverify and {name} disagree on a trace")
        show(
            work,
            timed(ours(logs, path), repeats=5)[0][0],
            f"pandas ({loading:.2f}) + {name}",
            loading + monitoring,
            target,
        )


def shapes() -> None:
    standard, awkward = datasets.standard(), datasets.awkward_shapes()
    for work, path in (("flat", FLAT), ("nested", NESTED)):
        (base, _), *times = timed(ours(standard, path), *(ours(logs, path) for logs in awkward.values()), repeats=2)
        for name, (seconds, _) in zip(awkward, times, strict=True):
            show(f"{work}, {name}", seconds, "standard shape", base)
    short = awkward["5 million traces of 2 rows"]
    compare("flat, 5 million traces of 2 rows", ours(short, FLAT), "GROUP BY", lambda: by_hand.group_by(short))


def scale() -> None:
    """Against the mean of its ten files, checked one by one, so that both sides are timed for about as long."""
    folder = datasets.tenfold()
    for work, path in (("flat", FLAT), ("nested", NESTED)):
        parts = [ours(file, path) for file in sorted(folder.glob("*.parquet"))]

        def one_by_one(parts: list[Callable[[], tuple[int, ...]]] = parts) -> tuple[int, ...]:
            return tuple(map(sum, zip(*(part() for part in parts), strict=True)))

        (whole, counts), (apart, summed) = timed(ours(folder, path), one_by_one, repeats=2)
        if counts != summed:
            sys.exit(f"{work}: the whole counts {counts}, but its parts {summed}")
        show(f"{work}, 100 million rows", whole, "10 million rows", apart / len(parts), "12")


def startup() -> None:
    def launch(*words: str) -> Callable[[], Any]:
        return lambda: subprocess.run(words, check=True, capture_output=True, cwd=ROOT)

    # As pip does when it installs a package.
    for package in ("blackbox", "ingest", "monitors", "reports"):
        compileall.compile_dir(ROOT / package, quiet=1)
    sample = launch(*COMMAND, "sample_logs/queue", "P>=0.1[true U<=5 full]")
    imports = launch(sys.executable, "-c", "import duckdb, numpy, pyarrow, scipy.special, lark, typer")
    compare("the sample run, imports included", sample, "the imports alone", imports, "1.5", same=False, repeats=15)


def memory() -> None:
    print("\n| Work | Peak resident size (GB) | Seconds | At most (GB) |\n|---|---|---|---|")
    runs = {
        f"{work}, {name}": [datasets.standard(name.lower()), f"P=? [ {path} ]"]
        for work, path in (("flat", FLAT), ("nested", NESTED))
        for name in ("Parquet", "CSV")
    }
    runs["nested, 100 million rows, `--memory-limit 1GB`"] = [
        datasets.tenfold(),
        f"P=? [ {NESTED} ]",
        "--memory-limit",
        "1GB",
    ]
    # A child of this large process would inherit its peak, so a small one stands between.
    measure = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
    measure += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    for work, words in runs.items():
        began = time.perf_counter()
        peak = int(subprocess.check_output([sys.executable, "-c", measure, *COMMAND, *map(os.fspath, words)], cwd=ROOT))
        gigabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
        print(f"| {work} | {gigabytes:.2f} | {time.perf_counter() - began:.1f} | 1.5 |", flush=True)


SECTIONS = {section.__name__: section for section in (sql, logic, peers, shapes, scale, startup, memory)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"No section {unknown.pop()}. The sections are {', '.join(SECTIONS)}.")
    print("| Work | Seconds | Against | Seconds | Ratio | At most |\n|---|---|---|---|---|---|")
    for name in sys.argv[1:] or SECTIONS:
        SECTIONS[name]()
