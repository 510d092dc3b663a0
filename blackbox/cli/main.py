"""The entry point: picks the command, and turns whatever happens into an exit status."""

import gc
import importlib
import os
import re
import signal
import sys
import traceback
from collections.abc import Sequence
from types import FrameType

from blackbox.version import VERSION
from monitors.errors import UserError
from reports.text import printable

# Each is a module of this package with a function `command` that returns the exit status. Only the one in use is
# imported, which keeps start-up short.
COMMANDS = ("check", "explain", "inspect", "ingest", "audit", "report", "faults")

BAD_INPUT = 2
OWN_FAULT = 4
INTERRUPTED = 130


def main() -> None:
    if sys.getfilesystemencoding() == "ascii" and not sys.flags.utf8_mode:
        # Otherwise no argument or file name could hold an accent.
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    # Imports make many objects that live to the end. Searching them for garbage slows a short run.
    gc.set_threshold(200_000)
    signal.signal(signal.SIGTERM, _interrupt)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    status = run(sys.argv[1:])
    try:
        sys.stdout.flush()
    except OSError:
        # Python would flush again on its way out, and replace the status.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()
    sys.exit(status)


def run(arguments: Sequence[str]) -> int:
    try:
        return _dispatch(list(arguments))
    except UserError as error:
        print(f"error: {printable(str(error), keep_lines=True)}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("BBVERIFY_DEBUG"):
            traceback.print_exc()
        print(
            f"bbverify hit a fault of its own, and has no verdict: {type(error).__name__}: {printable(str(error))}\n"
            "Please report it, with the output of the same command under BBVERIFY_DEBUG=1.",
            file=sys.stderr,
        )
        return OWN_FAULT


def _dispatch(arguments: list[str]) -> int:
    if arguments == ["--version"]:
        print(f"bbverify {VERSION}")
        return 0
    for argument in arguments:
        if re.search("[\udc80-\udcff]", argument) and not os.path.lexists(argument):
            raise UserError(f"The argument {argument} is not UTF-8 text. Check the terminal's encoding.")
    import typer

    from blackbox.cli.flags import plain_values

    named = bool(arguments) and arguments[0] in COMMANDS
    name = arguments.pop(0) if named else "check"
    command = importlib.import_module(f"blackbox.cli.{name}").command
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown")
    app.command(context_settings={"help_option_names": ["-h", "--help"]})(command)
    parser = typer.main.get_command(app)
    bare = not arguments and not named
    # Typer's own runner would end a closed pipe or an abort with status 1, which here means "fails".
    try:
        if name == "check" and not bare and (values := plain_values(parser, command, arguments)) is not None:
            return int(command(**values))
        with parser.make_context(f"bbverify {name}" if named else "bbverify", ["-h"] if bare else arguments) as context:
            return int(parser.invoke(context))
    except typer.Exit as stop:
        return BAD_INPUT if bare else stop.exit_code
    except BrokenPipeError:
        return 128 + 13
    except Exception as error:
        if hasattr(error, "format_message"):
            problem = re.sub(r"(?<![.?)])$", ".", error.format_message())
            raise UserError(f"{problem} See bbverify {name + ' ' if named else ''}--help.") from None
        raise


def _interrupt(number: int, frame: FrameType | None) -> None:
    """A polite kill cleans up as Ctrl-C does."""
    raise KeyboardInterrupt
