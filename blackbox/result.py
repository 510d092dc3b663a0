"""What a check returns: the result document, and each trace's verdict."""

import copy
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from monitors.errors import UserError

if TYPE_CHECKING:
    import pandas
    import pyarrow

SCHEMA = 1
EXIT_STATUS = {"holds": 0, "estimate": 0, "fails": 1, "error": 2, "inconclusive": 3}


@dataclass(frozen=True, repr=False)
class Result:
    """The outcome of checking one property. `docs/result-document.md` describes `to_dict()`."""

    _document: dict[str, Any]
    # Built on demand: trace_id, operator, verdict, start, decided_at.
    _verdict_table: Callable[[], "pyarrow.Table"] | None = field(default=None, compare=False)

    @property
    def verdict(self) -> str:
        """holds, fails, inconclusive or estimate."""
        return str(self._document["verdict"])

    @property
    def answer(self) -> bool | None:
        """The side that the evidence leans to, significant or not. None for an estimate."""
        answer: bool | None = self._document["answer"]
        return answer

    @property
    def p_value(self) -> tuple[float, float] | None:
        ends = self._document["p_value"]
        return None if ends is None else (ends[0], ends[1])

    @property
    def warnings(self) -> list[str]:
        return list(self._document["warnings"])

    @property
    def verdicts(self) -> "pandas.DataFrame":
        """A row for each trace and operator."""
        frame: pandas.DataFrame = verdict_table(self).to_pandas()
        return frame

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._document)

    def to_json(self) -> str:
        return json.dumps(self._document, indent=2, allow_nan=False)

    def __bool__(self) -> bool:
        raise TypeError('A result can be inconclusive, so it is not true or false. Test result.verdict == "holds".')

    def __repr__(self) -> str:
        from reports.terminal import render

        return render(self._document)

    def _repr_html_(self) -> str:
        from reports.html import render_fragment

        return render_fragment(self._document)


def verdict_table(result: Result) -> "pyarrow.Table":
    if result._verdict_table is None:
        raise UserError("This result keeps no verdicts of single traces. For a simulator, use --save-traces.")
    return result._verdict_table()
