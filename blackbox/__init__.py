"""Check probabilistic, time-bounded promises against logs or a simulator.

Only the names in `__all__` are public.
"""

from blackbox.api import verify, verify_all
from blackbox.result import Result
from blackbox.version import VERSION as __version__
from monitors.errors import UserError

__all__ = ["Result", "UserError", "__version__", "verify", "verify_all"]
