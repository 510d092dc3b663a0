"""What goes wrong inside a user's simulator, as errors that name the place."""

import os
import traceback
from pathlib import Path

from monitors.errors import UserError

_OWN_FOLDER = str(Path(__file__).parent.parent) + os.sep


class SimulatorError(UserError):
    """The simulator misbehaved. Whoever knows the run and the seed adds them with `reproducible`."""


def raised(error: BaseException, doing: str = "The simulator") -> SimulatorError:
    """An exception from a user's code, with the innermost line of theirs that led to it."""
    if os.environ.get("BBVERIFY_DEBUG"):
        traceback.print_exception(error)
    # SimPy and others raise a copy, whose cause has the user's line.
    frames = [
        frame
        for link in (error, error.__cause__)
        if link is not None
        for frame in traceback.extract_tb(link.__traceback__)
        if not frame.filename.startswith((_OWN_FOLDER, "<frozen"))
    ]
    theirs = [frame for frame in frames if "site-packages" not in frame.filename and Path(frame.filename).is_file()]
    place = "".join(f" at {frame.filename}, line {frame.lineno}" for frame in (theirs or frames)[-1:])
    if isinstance(error, SystemExit):
        return SimulatorError(f"{doing} called exit({error.code!r}){place}.")
    detail = str(error)[:500].rstrip(".")
    return SimulatorError(f"{doing} raised {type(error).__name__}{place}{': ' if detail else ''}{detail}.")


def reproducible(error: Exception, seed: int, where: str) -> UserError:
    """`where` is such as "run 17"."""
    return UserError(f"{error}\nThis was in {where}. Add --seed {seed} to the same command to reproduce it.")
