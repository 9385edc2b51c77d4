"""`simstudy new NAME`."""

import re
from pathlib import Path

from simstudy.cli.main import Invocation
from simstudy.core.atomic import write_atomically
from simstudy.core.errors import SimstudyError
from simstudy.core.shell import command_line
from simstudy.core.sources import shipped

_TEMPLATE = Path(__file__).with_name("template")


def new(invocation: Invocation) -> None:
    if len(invocation.names) != 1 or invocation.overrides:
        raise SimstudyError("Give the new folder's name, and nothing else: simstudy new my_study.")
    folder = Path(invocation.names[0])
    if not re.fullmatch(r"[A-Za-z_]\w*", folder.name, re.ASCII) or folder.name.lower() in ("null", "true", "false"):
        raise SimstudyError(f"'{folder.name}' cannot name an experiment: use letters, digits and underscores.")
    if shipped("configs").joinpath("experiment", f"{folder.name}.yaml").exists():
        raise SimstudyError(f"The package has an experiment called {folder.name}. Choose another name.")
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise SimstudyError(f"{folder} is not empty, and is left as it is.")
    command = command_line(["simstudy", "--config-dir", folder, f"experiment={folder.name}"])
    for source in sorted(_TEMPLATE.rglob("*.*")):
        if source.suffix in (".yaml", ".py"):
            target = folder / str(source.relative_to(_TEMPLATE)).replace("NAME", folder.name)
            write_atomically(target, source.read_text("utf-8").replace("COMMAND", command).replace("NAME", folder.name))
            print(f"Wrote {target}")
    print(f"Edit them, and run: {command}")
