"""`simstudy list`."""

import textwrap

from simstudy.cli.main import Invocation
from simstudy.config.source import GROUPS, SET_GROUPS
from simstudy.core.errors import SimstudyError, printable


def list_options(invocation: Invocation) -> None:
    if invocation.overrides:
        raise SimstudyError(f"{invocation.overrides[0]} has no effect on simstudy list.")
    catalog, lines = invocation.catalog(), []
    for group in GROUPS:
        lines.append(f"{group}=")
        for name in catalog.files[group]:
            lines.append(f"  {name:28} {catalog.description(group, name)}")
            members = list(catalog.members(group, name)) if group in SET_GROUPS else [name]
            if members != [name]:
                lines += textwrap.wrap(", ".join(members), 100, initial_indent=" " * 6, subsequent_indent=" " * 6)
        lines.append("")
    print(printable("\n".join(lines)) + "\nChoose single estimators by name too: estimators=[ht,ratio].")
