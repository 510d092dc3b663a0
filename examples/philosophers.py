"""Lehmann and Rabin's dining philosophers. At each tick one philosopher, chosen at random, makes a move.

The talk on importance splitting that this follows does not give its model in full, so this one is a stand-in.

    bbverify 'P=? [ F<=30 phase=5 ]' --simulator examples/philosophers.py:Philosophers --method splitting
"""

import numpy as np

THINKING, HUNGRY, WAITING, ONE_FORK, TWO_FORKS, EATING = range(6)


class Philosophers:
    """`phase` and `eats` are those of philosopher 0. Fork i lies between philosophers i - 1 and i."""

    def __init__(self, philosophers=150):
        self.count = philosophers

    def initial(self, n, rng):
        shape = (n, self.count)
        return self.state(np.zeros(shape, np.int8), np.zeros(shape, np.int8), np.zeros(shape, bool))

    def step(self, state, rng):
        phases, sides, taken = state["phases"], state["sides"], state["taken"]
        run = np.arange(len(phases))
        mover = rng.integers(self.count, size=len(run))
        phase = phases[run, mover]

        # A hungry philosopher tosses a coin for the fork to take first.
        side = sides[run, mover] = np.where(phase == HUNGRY, rng.integers(2, size=len(run)), sides[run, mover])
        first, second = (mover + side) % self.count, (mover + 1 - side) % self.count
        waits = (phase == WAITING) & taken[run, first]
        gives_up = (phase == ONE_FORK) & taken[run, second]
        done = phase == EATING

        taken[run, first] = (taken[run, first] | (phase == WAITING)) & ~gives_up & ~done
        taken[run, second] = (taken[run, second] | (phase == ONE_FORK)) & ~done
        phases[run, mover] = np.select([waits, gives_up, done], [WAITING, HUNGRY, THINKING], phase + 1)
        return np.ones(len(run)), self.state(phases, sides, taken)

    def state(self, phases, sides, taken):
        phase = phases[:, 0].copy()
        return {"phase": phase, "eats": phase == EATING, "phases": phases, "sides": sides, "taken": taken}
