"""Check probabilistic, time-bounded promises against logs or a simulator."""
