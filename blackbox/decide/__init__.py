"""From counts of traces to verdicts."""
