"""Generator mode: sample a simulator until a stopping rule is met."""
