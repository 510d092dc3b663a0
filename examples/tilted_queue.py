"""A queue that is steered towards overflow, with the likelihood ratios that undo the steering.

    bbverify 'P=? [ F<=100 q=20 ]' --simulator examples/tilted_queue.py:TiltedQueue --method importance

Each jump is made likelier in proportion to the promise of the length that it leads to, where the promise of q is
(service / arrival)^q + patience. The first term is the gambler's-ruin chance of overflowing before the queue empties.
`patience` stands for the later tries that the deadline leaves room for. With patience=0 the two rates are simply
swapped: runs rush to overflow, the late overflows that make up most of the probability are hardly ever seen, and
bbverify warns that a few weights carry the estimate.
"""

import numpy as np


class TiltedQueue:
    def __init__(self, capacity=20, arrival=1.0, service=2.0, patience=30.0):
        lengths = np.arange(capacity + 1)
        up, down = arrival * (lengths < capacity), service * (lengths > 0)
        self.rate = up + down

        def promise(q):
            return (service / arrival) ** q + patience

        tilted_up, tilted_down = up * promise(lengths + 1), down * promise(lengths - 1)
        self.chance_up = tilted_up / (tilted_up + tilted_down)
        self.log_mean_promise = np.log((tilted_up + tilted_down) / self.rate)
        self.log_promise = np.log(promise(lengths))

    def initial(self, n, rng):
        return {"q": np.zeros(n, np.int64)}

    def step(self, state, rng):
        q = state["q"]
        delay = rng.standard_exponential(len(q)) / self.rate[q]
        following = np.where(rng.random(len(q)) < self.chance_up[q], q + 1, q - 1)
        # log(the true chance of this jump / its tilted chance). The delay is not tilted, so it adds nothing.
        return delay, {"q": following}, self.log_mean_promise[q] - self.log_promise[following]
