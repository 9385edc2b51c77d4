"""`simstudy -sc`: tab completion."""

import os

from simstudy.cli.main import COMMANDS, Invocation, parse_flags
from simstudy.config.catalog import Catalog

# What each shell expects between the completions.
_SEPARATORS = {"query=bash": " ", "query=zsh": " ", "query=fish": "\n"}


def complete(invocation: Invocation) -> None:
    """Answers a shell's query. Hydra writes the scripts that install and uninstall it."""
    request = " ".join(invocation.overrides)
    if request in _SEPARATORS:
        print(_SEPARATORS[request].join(_completions(invocation, os.environ.get("COMP_LINE", ""))))
        return
    catalog = invocation.catalog()
    with catalog.composer.application() as hydra:
        hydra.shell_completion(catalog.name, invocation.overrides)


def _completions(invocation: Invocation, line: str) -> list[str]:
    from hydra.plugins.completion_plugin import CompletionPlugin

    arguments = CompletionPlugin.strip_python_or_app_name(line)
    flags = parse_flags(arguments.split())
    overrides = flags.words
    unfinished = overrides.pop() if overrides and not arguments.endswith(" ") else ""
    if overrides and overrides[0] in COMMANDS:
        overrides = overrides[1:]
    folders = (flags.config_dir, flags.config_path, flags.config_name)
    catalog = Catalog(*folders) if any(folders) else invocation.catalog()
    return catalog.composer.completions(unfinished, overrides, flags.multirun)
