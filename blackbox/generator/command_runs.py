"""Runs of an external command that prints CSV."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from blackbox.generator.faults import SimulatorError, reproducible
from blackbox.generator.job import Job
from blackbox.generator.loading import parameter_texts
from blackbox.generator.processes import how_it_ended
from blackbox.generator.readings import Reader, lacks_column
from blackbox.generator.runs import Done, Runs, Unit, endings_of, fingerprint, judge, runs_of_table, start_warnings
from blackbox.generator.seeds import stream
from blackbox.generator.step_model import never_advances
from blackbox.generator.watchdog import pulse
from monitors.errors import UserError, counted, did_you_mean, shown

LARGEST_UNIT = 1024
MOST_BYTES = 2**29
MOST_ROWS_AT_ONCE = 100_000
# Output this long is looked at before it ends, since it may never end.
_FIRST_LOOK = 2**22
_PLACEHOLDER = re.compile(r"(?<!\$)\{(\w+)\}")
_TRACE_NAMES = ("trace_id", "trace", "run_id", "run", "case_id", "id")
_TIME_NAMES = ("time", "timestamp", "t")


class CommandRuns:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._reader = Reader(job.paths, job.options)
        self._parameters = parameter_texts(job.options.sampling.param)
        self._words = _split(job.options.sampling.simulator_cmd or "")
        self._placeholders = {name for word in self._words for name in _PLACEHOLDER.findall(word)}
        own = ("seed", "runs", "horizon")
        for name in self._parameters:
            if name in own:
                raise UserError(f"--param {name} is not possible: bbverify fills in {{{name}}} itself.")
            if name not in self._placeholders:
                raise UserError(f"--param {name} is given, but --simulator-cmd has no {{{name}}} to fill in.")
        for name in sorted(self._placeholders - {*own, *self._parameters}):
            raise UserError(
                f"--simulator-cmd has {{{name}}}, which has no value.{did_you_mean(name, own)} "
                f"Give it one with --param {name}=VALUE."
            )

    def __call__(self, unit: Unit) -> Done:
        try:
            runs = self._parse(self._output(unit), unit.size)
            outcomes = judge(self._job, self._reader, runs)
        except SimulatorError as error:
            raise reproducible(error, self._job.seed, self.place(unit)) from None
        warnings = start_warnings(runs)
        if "seed" not in self._placeholders:
            warnings += ("--simulator-cmd has no {seed}, so the result can't be repeated with --seed.",)
        return Done(
            outcomes,
            recorded=[runs] if self._job.recording else [],
            sightings=dict(self._reader.sightings),
            warnings=warnings,
            fingerprint=fingerprint(runs),
            endings=endings_of(self._job, self._reader, runs, outcomes, unit.first),
        )

    def size_after(self, made: int, planned: int | None) -> int:
        return min(max(16, made), LARGEST_UNIT) if "runs" in self._placeholders else 1

    def place(self, unit: Unit) -> str:
        return f"{unit}, made by: {shlex.join(self._command(unit))}"

    def _command(self, unit: Unit) -> list[str]:
        # The seed fits a signed 32-bit integer, and is never 0, which many programs take for "use the clock".
        seed = int(stream(self._job.seed, unit.first).integers(1, 2**31 - LARGEST_UNIT))
        horizon = self._job.clock.time_text(self._job.horizon)
        values = {"seed": str(seed), "runs": str(unit.size), "horizon": horizon, **self._parameters}
        return [_PLACEHOLDER.sub(lambda found: values[found[1]], word) for word in self._words]

    def _output(self, unit: Unit) -> bytes:
        command = self._command(unit)
        with tempfile.TemporaryFile() as errors:
            try:
                process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors)
            except (OSError, ValueError) as error:
                raise UserError(f"Can't run {shown(command[0])}: {getattr(error, 'strerror', error)}.") from None
            with process:
                try:
                    assert process.stdout is not None
                    output = self._read(process.stdout)
                    status = process.wait()
                finally:
                    process.kill()
            if status:
                raise SimulatorError(f"The simulator {how_it_ended(status)}.{_last_words(errors)}")
            if not output.strip():
                raise SimulatorError(f"The simulator printed nothing; it must print CSV.{_last_words(errors)}")
            return output

    def _read(self, pipe: IO[bytes]) -> bytes:
        output = bytearray()
        while chunk := os.read(pipe.fileno(), 2**16):
            pulse()
            output += chunk
            if len(output) - len(chunk) < _FIRST_LOOK <= len(output) and b"\n" in output:
                self._check_progress(bytes(output[: output.rfind(b"\n") + 1]))
            if len(output) > MOST_BYTES:
                raise SimulatorError(
                    f"The simulator printed more than {MOST_BYTES >> 20} MiB in one call. Let it stop each run at "
                    "{horizon}, print fewer rows, or make one run in each call by leaving out {runs}."
                )
        return bytes(output)

    def _check_progress(self, output: bytes) -> None:
        runs = self._parse(output, None)
        if len(runs.times) - runs.starts[-2] > MOST_ROWS_AT_ONCE and runs.times[-MOST_ROWS_AT_ONCE] == runs.times[-1]:
            raise never_advances(runs.times[-1] / self._job.clock.per_bare, MOST_ROWS_AT_ONCE, "rows")

    def _parse(self, output: bytes, asked: int | None) -> Runs:
        values = _text_columns(output)
        given = self._job.options.columns
        time = _find(given.time, _TIME_NAMES, values, "--time")
        rows = len(values[time])
        if "runs" in self._placeholders or given.trace:
            ranks = _ranks(values.pop(_find(given.trace, _TRACE_NAMES, values, "--trace")))
        else:
            name = next((name for name in values if name.lower() in _TRACE_NAMES[:-1]), None)
            ranks = np.zeros(rows, dtype=np.int64) if name is None else _ranks(values.pop(name))
        lengths = np.bincount(ranks)
        if not rows or (asked is not None and len(lengths) != asked):
            raise SimulatorError(
                f"The simulator printed {counted(len(lengths), 'run')}, not the {asked or 'number'} asked for. Pass "
                "{runs} to it, and let every run print at least its row at time 0: leaving runs out would bias "
                "the result."
            )
        order = np.argsort(ranks, kind="stable")
        values = {name: cells.take(order) for name, cells in values.items()}
        return runs_of_table(self._job, values, np.concatenate([[0], np.cumsum(lengths)]), time)


def _split(text: str) -> list[str]:
    try:
        words = shlex.split(text, posix=os.name != "nt")
    except ValueError as error:
        raise UserError(f"--simulator-cmd is {shown(text)}, which can't be split into words: {error}.") from None
    if not words:
        raise UserError("--simulator-cmd is empty. Give a command such as './sim --seed {seed} --runs {runs}'.")
    if operators := [word for word in words if word in ("|", "||", "&&", ">", ">>", "<", "2>&1")]:
        raise UserError(f"--simulator-cmd has {operators[0]}, but it is run without a shell. Put it in a script.")
    if not _PLACEHOLDER.search(words[0]) and shutil.which(words[0]) is None:
        raise UserError(
            f"--simulator-cmd starts with {shown(words[0])}, which is not an executable file, nor one on the PATH. "
            "For a program in this folder write ./NAME."
        )
    return words


def _last_words(errors: IO[bytes]) -> str:
    errors.seek(max(0, errors.seek(0, os.SEEK_END) - 1000))
    lines = errors.read().decode(errors="replace").strip().splitlines()[-5:]
    return " Its standard error ends:" + "".join(f"\n    {line}" for line in lines) if lines else ""


def _text_columns(output: bytes) -> dict[str, Any]:
    """Every cell as text: the formula, not a sample, says what each column is."""
    options = pyarrow.csv.ReadOptions(use_threads=False)
    output = output.lstrip()
    header = output.partition(b"\n")[0] + b"\n"
    try:
        names = pyarrow.csv.read_csv(pa.py_buffer(header), options).column_names
        types = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()))
        table = pyarrow.csv.read_csv(pa.py_buffer(output + b"\n"), options, convert_options=types)
    except (pa.ArrowException, UnicodeError) as error:
        raise SimulatorError(
            f"The simulator's output is not CSV with a header line: {str(error)[:300]}. "
            "Anything else that it prints must go to standard error."
        ) from None
    if len({name.strip() for name in names}) < len(names):
        raise SimulatorError(f"The simulator's header names a column twice: {shown(','.join(names))}.")
    return {name.strip(): table[name].combine_chunks() for name in names}


def _find(given: str | None, usual: tuple[str, ...], values: dict[str, Any], flag: str) -> str:
    by_lower = {name.lower(): name for name in values}
    found = given or next((by_lower[name] for name in usual if name in by_lower), usual[0])
    if found not in values:
        raise lacks_column(found, values, f" Its first line must be a header; {flag} names the column.")
    return found


def _ranks(ids: Any) -> Any:
    """Each row's run, numbered in order of id. A parallel program prints its short runs first."""
    encoded = pc.dictionary_encode(ids)
    names = encoded.dictionary.to_pylist()
    if "" in names:
        raise SimulatorError("The simulator printed a row without a trace id.")
    order = sorted(range(len(names)), key=lambda place: (len(names[place]), names[place]))
    return np.argsort(order)[encoded.indices.to_numpy()] if names else np.zeros(0, dtype=np.int64)
