"""Where units of work run. Results come back in the order assigned, since short runs finish first."""

import multiprocessing
from collections.abc import Callable, Generator, Iterable
from typing import TypeVar

from blackbox.generator.processes import in_processes
from blackbox.generator.seeds import global_generators_kept
from blackbox.generator.watchdog import watched
from blackbox.options import Options

Unit = TypeVar("Unit")
Done = TypeVar("Done")


def run_in_order(
    work: Callable[[Unit], Done],
    units: Iterable[Unit],
    options: Options,
    waiting: Callable[[], None] = lambda: None,
) -> Generator[Done, None, None]:
    """Yield `work(unit)` for each unit, in order. Close the generator (`contextlib.closing`) to stop all work.

    `work`, the units and the results are picklable. `work` goes to each worker once, so it may keep a cache. `units`
    may be endless, and is read a little ahead. What a unit raises is raised when its turn comes, and so is
    `watchdog.Lost` if it dies, or goes for --run-timeout without a `watchdog.pulse`. `waiting` is called several times
    a second, and may raise to give up.
    """
    if options.resources.cluster is not None:
        from blackbox.generator.cluster import in_cluster

        return in_cluster(work, units, options, waiting)
    sampling = options.sampling
    # A function handed to the API stays with its caller, where a debugger and its side effects work as usual.
    is_object = not isinstance(sampling.simulator, str | None)
    if (is_object and sampling.jobs == 1) or multiprocessing.current_process().daemon:
        return _in_this_process(work, units, sampling.run_timeout, waiting)
    return in_processes(work, units, sampling.jobs, sampling.run_timeout, waiting)


def _in_this_process(
    work: Callable[[Unit], Done], units: Iterable[Unit], patience: float, waiting: Callable[[], None]
) -> Generator[Done, None, None]:
    with global_generators_kept():
        for unit in units:
            waiting()
            with watched(patience, waiting):
                done = work(unit)
            yield done
