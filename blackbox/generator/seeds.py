"""Random streams. Each is named by the seed and by what it is for, never by the process that draws from it."""

import random
import secrets
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


def choose_seed(given: int | None) -> int:
    return secrets.randbelow(10**9) if given is None else given


def stream(seed: int, *key: int) -> np.random.Generator:
    """Streams with different keys are independent."""
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))


def simulator_stream(seed: int, *key: int) -> np.random.Generator:
    """`stream`, after seeding the global generators too."""
    seed_global_generators(seed, *key)
    return stream(seed, *key)


def seed_global_generators(seed: int, *key: int) -> None:
    """Many models call `random.expovariate` or `numpy.random.normal`, and ignore the generator that they are given.

    Left alone, forked workers would all draw the same numbers from those, and count the same runs twice.
    """
    # `stream` takes the first eight words.
    words = np.random.SeedSequence(seed, spawn_key=key).generate_state(16)
    random.seed(words[8:12].tobytes())
    np.random.seed(words[12:])


def positions(rng: np.random.Generator) -> tuple[object, ...]:
    """A value that changes when anything is drawn or spawned from `rng` or from the global generators."""
    _, key, place, *_ = np.random.get_state(legacy=True)
    spawned = getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)
    return rng.bit_generator.state, spawned, random.getstate(), (bytes(np.asarray(key)), place)


@contextmanager
def global_generators_kept() -> Iterator[None]:
    """Give the caller's global generators back as they were."""
    python_state, numpy_state = random.getstate(), np.random.get_state()
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)
