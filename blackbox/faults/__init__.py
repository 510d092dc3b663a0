"""Semantic importance sampling: the probability that a small C program fails an assertion."""
