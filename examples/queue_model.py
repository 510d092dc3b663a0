"""A queue with room for `capacity` jobs, written both ways. It starts empty, and q is its length.

    bbverify "P=? [ F<=5 q=5 ]" --simulator examples/queue_model.py:run
    bbverify "P=? [ F<=5 q=5 ]" --simulator examples/queue_model.py:Queue

The exact answer is 0.0559818.
"""

import numpy as np


def run(rng, horizon, capacity=5, arrival=1.0, service=2.0):
    """A function yields one run's rows. bbverify stops it as soon as the verdict is settled."""
    time, q = 0.0, 0
    while True:
        yield {"time": time, "q": q, "full": q == capacity}
        up, down = arrival * (q < capacity), service * (q > 0)
        time += rng.exponential(1 / (up + down))
        q += 1 if rng.random() * (up + down) < up else -1


class Queue:
    """A step model advances many runs at once: each variable is an array with an entry for each run."""

    def __init__(self, capacity=5, arrival=1.0, service=2.0):
        self.capacity, self.arrival, self.service = capacity, arrival, service

    def initial(self, n, rng):
        return self._state(np.zeros(n, dtype=int))

    def step(self, state, rng):
        q = state["q"]
        up = self.arrival * (q < self.capacity)
        total = up + self.service * (q > 0)
        delay = rng.standard_exponential(len(q)) / total
        return delay, self._state(q + np.where(rng.random(len(q)) * total < up, 1, -1))

    def _state(self, q):
        return {"q": q, "full": q == self.capacity}
