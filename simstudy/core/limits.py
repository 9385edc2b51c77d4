"""The largest study that is accepted. Beyond these, a slip of the keyboard is likelier than a real need."""

from typing import Annotated

from pydantic import AfterValidator

from simstudy.core.component import Count
from simstudy.core.errors import SimstudyError

MOST_UNITS = 50_000_000
MOST_COLUMNS = 20_000
MOST_CELLS = 2_000_000_000
MOST_SHEET_CELLS = 20_000_000
MOST_LINE_BYTES = 16_000_000
MOST_UNPACKED_BYTES = 2_000_000_000
MOST_JOBS = 10_000
MOST_SCENARIOS = 10_000
MOST_YAML_BYTES = 1_000_000
MOST_YAML_VALUES = 50_000
MOST_YAML_DEPTH = 20
MOST_REPLICATES = 1_000_000_000
MOST_POPULATION_DRAWS = 1_000_000
MOST_UNPOOLED_DRAWS = 10_000
# Each population that is not pooled stays in memory.
MOST_UNPOOLED_UNITS = 250_000_000
MOST_WORKERS = 4_096
MOST_ESTIMATES = 5_000
MOST_IMPUTATIONS = 1_000
MOST_WAVES = 1_000
MOST_ESTIMATES_IN_WAVES = 50_000
MOST_FORMULA_LENGTH = 2_000
MOST_FORMULA_DEPTH = 60


def at_most(limit: int) -> AfterValidator:
    def check(value: int) -> int:
        if value > limit:
            raise ValueError(f"should be at most {limit:,}")
        return value

    return AfterValidator(check)


Size = Annotated[Count, at_most(MOST_UNITS)]


def check_rows(rows: int) -> None:
    if rows > MOST_UNITS:
        raise SimstudyError(f"The frame has {rows:,} rows, and may have at most {MOST_UNITS:,}.")


def check_shape(rows: int, columns: int) -> None:
    check_rows(rows)
    if columns > MOST_COLUMNS:
        raise SimstudyError(f"The frame has {columns:,} columns, and may have at most {MOST_COLUMNS:,}.")
    if rows * columns > MOST_CELLS:
        raise SimstudyError(f"The frame has {rows * columns:,} cells, and may have at most {MOST_CELLS:,}.")
