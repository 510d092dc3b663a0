"""A fault-tolerant fuel controller, after the case study of Zuliani, Platzer and Clarke. Time is in seconds.

    bbverify "P>=0.9 [ !F<=100 G<=1 fuel_rate=0 ]" --simulator examples/fuel_controller.py:FuelController --method bayes

This is a stand-in built from their description, not their Simulink model, so its probabilities differ from theirs.
The oxygen, pressure and speed sensors suffer faults as three independent Poisson processes. A sensor works again once
it has gone `repair` seconds without a fault. With one sensor out, the controller runs a richer mixture; with two or
more, it shuts the fuel off.
"""

import numpy as np

AIR_FLOW = 14.6  # grams a second, constant since speed and throttle are
NORMAL_RATIO, RICH_RATIO = 14.6, 11.7


class FuelController:
    def __init__(self, oxygen=20.0, pressure=10.0, speed=20.0, repair=1.0):
        """The first three are each sensor's mean time between faults."""
        self.between_faults = np.array([oxygen, pressure, speed], dtype=float)
        self.repair = repair

    def initial(self, n, rng):
        return self._state(np.zeros((n, 3)))

    def step(self, state, rng):
        out_for = state["out_for"]
        fault_in = rng.standard_exponential(out_for.shape) * self.between_faults
        repair_in = np.where(out_for > 0, out_for, np.inf)
        delay = np.minimum(fault_in, repair_in).min(axis=1, keepdims=True)
        return delay[:, 0], self._state(np.where(fault_in == delay, self.repair, np.maximum(out_for - delay, 0)))

    def _state(self, out_for):
        """`out_for` has, for each run and sensor, the time until it works again."""
        faults = (out_for > 0).sum(axis=1)
        fuel_rate = np.select([faults == 0, faults == 1], [AIR_FLOW / NORMAL_RATIO, AIR_FLOW / RICH_RATIO], 0.0)
        return {"out_for": out_for, "faults": faults, "fuel_rate": fuel_rate}
