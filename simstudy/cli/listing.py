"""`simstudy list`."""

import re
import textwrap

from simstudy.cli.main import Invocation
from simstudy.config.catalog import Catalog
from simstudy.config.source import GROUPS, SET_GROUPS, read_text
from simstudy.core.errors import SimstudyError, printable


def list_options(invocation: Invocation) -> None:
    if invocation.overrides:
        raise SimstudyError(f"{invocation.overrides[0]} has no effect on simstudy list.")
    catalog = invocation.catalog()
    steps = "Weighting steps: classes, propensity, impute, poststratify, rake, calibrate, trim and equalise."
    lines = [*_options(catalog, of_papers=False), steps, "", "== The five papers' own ==", ""]
    print(printable("\n".join(lines + _options(catalog, of_papers=True))))
    print('Choose single estimators by name too: "estimators=[ht,ratio]".')


def _options(catalog: Catalog, *, of_papers: bool) -> list[str]:
    """A paper's own option says so in a comment line, `# Paper: ...`."""
    lines = []
    for group in GROUPS:
        own = []
        for name, path in catalog.files[group].items():
            if bool(re.search(r"^# Paper: ", read_text(path), re.MULTILINE)) == of_papers:
                own.append(f"  {name:28} {catalog.description(group, name)}")
                members = list(catalog.members(group, name)) if group in SET_GROUPS else [name]
                if members != [name]:
                    own += textwrap.wrap(", ".join(members), 100, initial_indent=" " * 6, subsequent_indent=" " * 6)
        lines += [f"{group}=", *own, ""] if own else []
    return lines
