"""The command line: flags in, calls to the public API, output."""

import gc
import os
import re
import sys

from wfr_graph.values import logs
from wfr_graph.values.errors import WFRError

_PASSWORD = re.compile(r"(:/+[^:/@\s]*:)\S*(?=@)|(password=)[^&\s]*")


def run() -> int:
    """Runs `main` as a whole process, whose garbage collector is ours to tune.

    Collecting during the imports, and again on the way out, takes a sixth of a small fit's time.
    """
    gc.set_threshold(200_000)
    logs.begin()
    try:
        return main(sys.argv[1:])
    finally:
        gc.freeze()


def main(arguments: list[str]) -> int:
    """Returns the exit status: 2 for a mistake, which gets a short message and no traceback."""
    from typer import Abort

    from wfr_graph.cli.app import app

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        status = app(arguments or ["--help"], prog_name="wfr-graph", standalone_mode=False)
        sys.stdout.flush()
    except BrokenPipeError:
        # A closed pipe is no error; but Python would complain of it when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (KeyboardInterrupt, Abort):
        return 130
    except MemoryError:
        return _fail("Out of memory; nothing was changed. docs/scaling.md gives what a fit needs.")
    except OSError as error:
        return _fail(f"{error}.")
    except WFRError as error:
        return _fail(logs.for_the_command_line(error.message))
    except Exception as error:
        # Typer's usage errors have no public base class that all its versions share.
        if not hasattr(error, "format_message"):
            raise
        if re.fullmatch(r"-\d+", getattr(error, "option_name", "")):
            return _fail("A negative number was taken for a flag. Give it last, after --.")
        command = getattr(getattr(error, "ctx", None), "command_path", "wfr-graph")
        return _fail(f"{error.format_message()}\nSee `{command} --help`.")
    return int(status or 0)


def _fail(message: str) -> int:
    hidden = _PASSWORD.sub(lambda match: f"{match[1] or match[2]}***", message)
    print(
        logs.line_for("error", hidden if logs.are_json() else f"Error: {hidden}"), file=sys.stderr
    )
    return 2
