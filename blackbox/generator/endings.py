"""Noticing a simulator that stops before the horizon, whose silence would be read as "nothing more happened".

Runs that really end, end at scattered times, which thin out. Runs that are cut off crowd against the same limit.
"""

from dataclasses import dataclass

import numpy as np

from blackbox.generator.job import Job

RUNS_LOOKED_AT = 2000
NEAR = 0.9  # of the horizon
_LATEST = 10
# Of the later half of the endings, the share in the last quarter of their range. Evenly spread they have 25% there,
# and with a normal or an exponential tail under 5%.
_CROWDED = 0.12


@dataclass(frozen=True)
class Endings:
    lengths: tuple[int, ...] = ()  # each run's ticks from its first row to the last that was read
    assumed: int = 0  # runs whose verdict rests on the time after their last row

    def __add__(self, other: "Endings") -> "Endings":
        return Endings(self.lengths + other.lengths, self.assumed + other.assumed)


def cut_off_warnings(endings: Endings, job: Job) -> list[str]:
    lengths = np.sort([length for length in endings.lengths if length])
    if not endings.assumed or len(lengths) < _LATEST or (latest := int(lengths[-1])) >= NEAR * job.horizon:
        return []
    # Where rows are sparse, a gap before the horizon is no surprise.
    if (job.horizon - latest) / 3 <= latest - lengths[-_LATEST]:
        return []
    later = lengths[len(lengths) // 2 : -1]
    if np.mean(later >= latest - (latest - later[0]) / 4) < _CROWDED:
        return []
    remedy = "{horizon}" if job.options.sampling.simulator_cmd else "the horizon that it is given"
    return [
        f"The simulator seems to stop at time {latest / job.clock.per_bare:.3g}, but the formula looks as far as "
        f"{job.clock.time_text(job.horizon)}. The verdicts of {endings.assumed:,} of the first "
        f"{len(endings.lengths):,} runs assume that nothing happens after their last row, so the result may be wrong. "
        f"Let it simulate up to {remedy}. If its runs really end there, add --complete."
    ]
