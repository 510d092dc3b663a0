"""`bbverify faults`: the probability that a small C program fails an assertion."""

import importlib.util
from pathlib import Path
from typing import Annotated

import typer

from blackbox.cli.flags import with_options
from blackbox.cli.output import JsonFlag, ReportFlag, present
from blackbox.faults.options import DEFAULT_LOOP_LIMIT, FaultOptions, read_threshold
from blackbox.options import Options
from monitors.errors import UserError


@with_options("relative_error", "confidence", "seed", "max_runs", "timeout")
def command(
    model: Annotated[Path, typer.Argument(help="A C file with //@dist lines and ASSERTs.", metavar="MODEL.c")],
    options: Options,
    threshold: Annotated[
        str | None,
        typer.Option(help="Check that it fails with at most this probability: 1e-6, 0.1%.", metavar="PROBABILITY"),
    ] = None,
    depth: Annotated[
        int | None,
        typer.Option(help="Halve the inputs this often; 0 is plain Monte Carlo. Default: while it pays.", metavar="N"),
    ] = None,
    runs: Annotated[
        int | None, typer.Option(help="Make exactly this many runs, whatever the relative error.", metavar="N")
    ] = None,
    loop_limit: Annotated[
        int, typer.Option(help="The most loop iterations that one run may make.", metavar="N")
    ] = DEFAULT_LOOP_LIMIT,
    axes: Annotated[
        str | None, typer.Option("--map", help="The inputs of the fault map. Default: the first two.", metavar="X,Y")
    ] = None,
    as_json: JsonFlag = False,
    report: ReportFlag = None,
) -> int:
    """Estimate the probability that a small C program fails an assertion, even a tiny one.

    Inputs that are proved safe are discarded, and the rest are sampled. No compiler is needed.
    """
    own = FaultOptions(depth, None if threshold is None else read_threshold(threshold), runs, loop_limit, axes)
    if not all(map(importlib.util.find_spec, ("pycparser", "flint"))):
        raise UserError("bbverify faults needs pycparser and python-flint. In the checkout: pip install '.[faults]'")
    from blackbox.faults.answer import answer_faults
    from blackbox.faults.parse import load_program

    program = load_program(model)
    if report and report.exists() and report.samefile(model):
        raise UserError(f"{report} is the model, and would be overwritten. Give --report another name.")
    return present([answer_faults(program, own, options)], as_json=as_json, report=report)
