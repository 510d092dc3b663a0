"""Two queues in a row, a standard benchmark of probabilistic model checkers. Their lengths are sc and sm.

    bbverify "P=? [ F<=26 (sc=7 & sm=7) ]" --simulator examples/tandem.py:Tandem

The exact answer is 0.0999464.
"""

import numpy as np


class Tandem:
    def __init__(self, capacity=7):
        self.capacity = capacity

    def initial(self, n, rng):
        return {"sc": np.zeros(n, np.int32), "sm": np.zeros(n, np.int32), "phase": np.ones(n, np.int32)}

    def step(self, state, rng):
        sc, sm, phase = state["sc"], state["sm"], state["phase"]
        busy, first = sc > 0, phase == 1
        # Running sums of the four rates: a uniform number below the last picks the event.
        arrive = 4.0 * self.capacity * (sc < self.capacity)
        hand_on = arrive + (busy & (sm < self.capacity)) * (2.0 - 0.2 * first)
        slow_down = hand_on + 0.2 * (busy & first)
        total = slow_down + 4.0 * (sm > 0)
        pick = rng.random(len(sc)) * total
        arrives, served = pick < arrive, pick >= slow_down
        hands_on = (pick < hand_on) & ~arrives
        slows_down = (pick >= hand_on) & ~served
        following = {
            "sc": sc + arrives - hands_on,
            "sm": sm + hands_on - served,
            "phase": phase + slows_down - (hands_on & ~first),
        }
        return rng.standard_exponential(len(sc)) / total, following
