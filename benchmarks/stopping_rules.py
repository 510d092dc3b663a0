"""Error rates, coverage and numbers of runs of every stopping rule at its default settings, on seeded coin tosses.

Nothing here depends on the machine. docs/methods.md has the tables that it prints.
"""

import argparse
import copy

import numpy as np

from blackbox.generator.plans import make_plans
from blackbox.generator.rules.rule import SATISFIED, Conclusion, Rule, Sequential
from blackbox.options import read_options
from monitors.parser import parse_property


def default_rule(bound: str, **options: object) -> Rule:
    (plan,) = make_plans(parse_property(f"P{bound} [ ok ]"), read_options(options))
    assert plan.rule is not None
    return plan.rule


def toss_until_stopped(rule: Rule, probability: float, rng: np.random.Generator) -> tuple[Conclusion, int]:
    test = Sequential(copy.copy(rule))
    while test.conclusion is None:
        tosses = rule.planned or max(128, test.tally.runs // 4)
        test.add((rng.random(tosses) < probability).astype(np.int8) * SATISFIED)
    return test.conclusion, test.tally.runs


def wrong_share(
    rule: Rule, probabilities: np.ndarray, threshold: float, rng: np.random.Generator
) -> tuple[float, float]:
    """The share of wrong findings and the mean number of runs, with one test for each true probability."""
    found = [toss_until_stopped(rule, probability, rng) for probability in probabilities]
    wrong = np.array([conclusion.above for conclusion, _ in found]) != (probabilities >= threshold)
    return float(wrong.mean()), float(np.mean([runs for _, runs in found]))


def coverage(rule: Rule, probabilities: np.ndarray, rng: np.random.Generator) -> tuple[float, float]:
    """The share of intervals that hold the true probability, and the mean number of runs."""
    found = [toss_until_stopped(rule, probability, rng) for probability in probabilities]
    low, high = np.array([conclusion.interval for conclusion, _ in found]).T
    return float(((low <= probabilities) & (probabilities <= high)).mean()), float(np.mean([runs for _, runs in found]))


def print_table(corner: str, columns: tuple[str, ...], rows: dict[str, list[tuple[float, float] | None]]) -> None:
    print(f"| {corner} | " + " | ".join(f"`{column}`" for column in columns) + " |")
    print("|---" * (len(columns) + 1) + "|")
    for label, cells in rows.items():
        texts = ["" if cell is None else f"{cell[0]:.1%} ({cell[1]:,.0f})" for cell in cells]
        print(f"| {label} | " + " | ".join(texts) + " |", flush=True)
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repetitions", type=int, default=1000)
    repetitions = parser.parse_args().repetitions
    rng = np.random.default_rng(1)

    print(f"Wrong verdicts (mean runs) in {repetitions:,} repetitions\n")
    methods: tuple[str, ...] = ("sprt", "ssp", "bayes")
    rows: dict[str, list[tuple[float, float] | None]] = {}
    cases = {0.01: (0.005, 0.015), 0.5: (0.49, 0.51), 0.9: (0.5, 0.89, 0.91, 0.999), 0.99: (0.985, 0.995)}
    for threshold, probabilities in cases.items():
        rules = [default_rule(f">={threshold}", method=method) for method in methods]
        for probability in probabilities:
            # The Bayes factor is slow to compute over the 20,000 runs that a fair coin needs.
            rows[f"`P>={threshold}` at {probability}"] = [
                None
                if (method, threshold) == ("bayes", 0.5)
                else wrong_share(rule, np.full(repetitions, probability), threshold, rng)
                for method, rule in zip(methods, rules, strict=True)
            ]
    print_table("Property, true probability", methods, rows)

    print(f"Coverage (mean runs) in {repetitions:,} repetitions\n")
    methods = ("clopper-pearson", "chernoff", "wilson", "bayes", "relative")
    rules = [default_rule("=?", method=method) for method in methods]
    rows = {
        str(probability): [
            # A relative error takes millions of runs at the smallest probability.
            None
            if method == "relative" and probability < 0.001
            else coverage(rule, np.full(repetitions, probability), rng)
            for method, rule in zip(methods, rules, strict=True)
        ]
        for probability in (0.00025, 0.003, 0.021, 0.1, 0.5, 0.99, 0.99975)
    }
    print_table("True probability", methods, rows)


if __name__ == "__main__":
    main()
