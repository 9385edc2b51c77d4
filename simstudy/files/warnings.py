"""Signs that some rows of a frame are not what they seem."""

import numpy as np
import pandas as pd

from simstudy.core.arrays import Array

_TOTAL = r"\W*(?:(?:grand|sub)[ -]?)?(?:totals?|totale?|totaal|sum|summe|gesamt|insgesamt)\W*"
_CODES = (-1, -9, -99, -999, -9999, -99999)


def likely_totals(table: pd.DataFrame, used: list[str]) -> Array:
    """Rows labelled "Total", and a first or last row that is the sum of the others in every used column."""
    found = np.zeros(len(table), bool)
    for _, values in table.items():
        if not pd.api.types.is_numeric_dtype(values):
            found |= values.astype("str").str.fullmatch(_TOTAL, case=False).to_numpy(bool, na_value=False)
    if used and len(table) > 4:
        numbers = np.nan_to_num(table[used].to_numpy(np.float64), posinf=0, neginf=0)
        half = numbers.sum(axis=0) / 2
        for row in (0, -1):
            found[row] |= bool(half.all() and np.allclose(numbers[row], half, rtol=1e-4, atol=0))
    return found


def likely_codes(table: pd.DataFrame, used: list[str]) -> list[str]:
    """A warning for each column whose only negative value is a usual missing-value code."""
    warnings = []
    for column in used:
        negative = table[column][table[column] < 0]
        if negative.nunique() == 1 and negative.iloc[0] in _CODES:
            code = f"{negative.iloc[0]:g}"
            warnings.append(
                f"Warning: '{column}' is {code} in {len(negative):,} rows and is never otherwise negative. "
                f"If that means missing, say population.missing={code}."
            )
    return warnings
