"""The entry point: reads the command line, runs a command, and words its errors."""

import argparse
import importlib
import io
import os
import shlex
import sys
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

from simstudy.cli.help import HELP
from simstudy.core.errors import SimstudyError, printable, suggest

# Each command's module and function. They are imported late, so that --help starts at once.
_COMMANDS = {
    "run": ("run", "run"),
    "tables": ("tables", "tables"),
    "plan": ("plan", "plan"),
    "draw": ("draw", "draw"),
    "report": ("stored", "report"),
    "replay": ("stored", "replay"),
    "rerun": ("stored", "rerun"),
    "list": ("listing", "list_options"),
}


class Invocation(NamedTuple):
    """`names` are the words that are no overrides: papers, folders, or the kind of plan."""

    names: list[str]
    overrides: list[str]
    multirun: bool
    config_dir: str | None
    show_config: bool
    command_line: str


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise SimstudyError(f"{message}. See simstudy --help.")


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = _dispatch(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
        return status
    except SimstudyError as error:
        complain(str(error))
        return 1
    except KeyboardInterrupt:
        print("\nInterrupted. The same command continues from the finished batches.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (OSError, MemoryError) as error:
        complain(str(error) or "out of memory")
        return 1


def complain(message: str) -> None:
    print(f"error: {printable(message)}", file=sys.stderr)


def _dispatch(argv: list[str]) -> int:
    parser = _Parser(add_help=False, allow_abbrev=False)
    parser.add_argument("words", nargs="*")
    parser.add_argument("-m", "--multirun", action="store_true")
    parser.add_argument("--config-dir", "-cd")
    parser.add_argument("--cfg", "-c", choices=["job"])
    parser.add_argument("-h", "--help", action="store_true")
    parser.add_argument("--version", action="store_true")
    arguments = parser.parse_intermixed_args(argv)
    words = arguments.words
    command = words.pop(0) if words and "=" not in words[0] else "run"
    if command not in _COMMANDS:
        raise SimstudyError(f"'{command}' is not a command, nor key=value. {suggest(command, _COMMANDS)}")
    if arguments.version:
        from importlib.metadata import version

        print(f"simstudy {version('simstudy')}")
        return 0
    if arguments.help or not argv:
        print(HELP[command], end="")
        return 0
    takes_names = command in ("tables", "plan", "report", "replay", "rerun")
    names = [word for word in words if takes_names and ("=" not in word or os.path.exists(word))]
    if arguments.cfg and command != "run":
        raise SimstudyError(f"--cfg has no effect on simstudy {command}.")
    if arguments.multirun and command not in ("run", "plan"):
        raise SimstudyError(f"-m has no effect on simstudy {command}: it sweeps studies and plans.")
    overrides = [word for word in words if word not in names]
    line = shlex.join(["simstudy", *argv])
    invocation = Invocation(names, overrides, arguments.multirun, arguments.config_dir, bool(arguments.cfg), line)
    if command != "list":
        from simstudy.compiled.cache import on_compile

        on_compile[:] = [
            lambda: print("Compiling kernels. This happens once, and takes some seconds.", file=sys.stderr)
        ]
    module, function = _COMMANDS[command]
    return getattr(importlib.import_module(f"simstudy.cli.{module}"), function)(invocation) or 0
