"""Finding sample sizes."""

from collections.abc import Callable

from monitors.errors import UserError

MOST_PLANNED = 10**11


def least(enough: Callable[[int], bool], start: int = 0) -> int:
    """The least whole number from `start` on that is enough, given that all larger ones are."""
    low, width = start - 1, 1
    while not enough(low + width):
        low, width = low + width, 2 * width
        within_reach(low)
    high = low + width
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return within_reach(high)


def within_reach(runs: float) -> int:
    if runs > MOST_PLANNED:
        raise UserError(
            f"This would take more than {MOST_PLANNED:,} runs. Raise --epsilon or --delta, or for a rare event use "
            "--method splitting or --method importance."
        )
    return int(runs)
