"""The files of SAS, SPSS and Stata, read by pyreadstat, and those of R, read by rdata."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy.core.arrays import Array
from simstudy.core.columns import to_arrow
from simstudy.core.errors import SimstudyError, first_few, suggest
from simstudy.core.limits import check_shape
from simstudy.files.header import names_found
from simstudy.files.table import Table, cell_text, whole_if_all


def read_statistical(path: Path, kind: str, encoding: str | None) -> Table:
    """`kind` is `xport`, `sas7bdat`, `sav` or `dta`."""
    import pyreadstat

    def read(**options: Any) -> Any:
        reader = getattr(pyreadstat, f"read_{kind}")
        # SPSS shows a user's missing-value codes, so they are kept in the cells.
        return reader(str(path), output_format="dict", **options, **({"user_missing": True} if kind == "sav" else {}))

    def read_all(encoding: str | None) -> Any:
        top = read(metadataonly=True, encoding=encoding)[1]
        check_shape(top.number_rows or 0, top.number_columns)
        return read(encoding=encoding)

    notes = []
    try:
        data, about = read_all(encoding)
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if encoding or not (isinstance(error, UnicodeError) or "encoding" in str(error)):
            raise
        data, about = read_all("WINDOWS-1252")
        notes.append("The file is not UTF-8. Read it as cp1252; if labels look wrong, set population.encoding.")
    if kind == "xport":
        notes += _padding_warning(about)
    shown, stored, labelled = {}, {}, set()
    for name in about.column_names:
        cells = to_arrow(data.pop(name))
        if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
            cells, numbers = _numeric(name, cells, about)
            if numbers is not None:
                stored[name] = numbers
            if pa.types.is_string(cells.type):
                labelled.add(name)
        shown[name] = cells
    return Table.typed(pa.table(shown), notes=notes, stored=stored, labelled=frozenset(labelled))


def _padding_warning(about: Any) -> list[str]:
    """A transport file is padded with blanks, which a last row of blank text cannot be told from."""
    if "double" in about.readstat_variable_types.values():
        return []
    return ["Warning: this transport file has only text, so blank rows at its end cannot be told from padding."]


def _numeric(name: str, cells: pa.Array, about: Any) -> tuple[pa.Array, Array | None]:
    """The cells as their program shows them, and the numbers behind them if those differ."""
    exact = np.array(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    single = about.readstat_variable_types.get(name) == "float"
    values = exact.astype(np.float32).astype(str).astype(np.float64) if single else exact.copy()
    missing = about.missing_ranges.get(name, [])
    for span in missing:
        exact[(span["lo"] <= values) & (values <= span["hi"])] = np.nan
    if labels := about.variable_value_labels.get(name):
        texts = [None if value != value else labels.get(value) or cell_text(value) for value in values.tolist()]
        return pa.array(texts, pa.string()), exact
    return whole_if_all(values, np.arange(len(values))), exact if single or missing else None


def _dates(days: Any, attributes: Any) -> Any:
    whole = pa.array(np.floor(np.asarray(days, float)), from_pandas=True).cast(pa.int32())
    return pd.arrays.ArrowExtensionArray(whole.cast(pa.date32()))


def _times(seconds: Any, attributes: Any) -> Any:
    zone = str(np.ravel(attributes.get("tzone", ["UTC"]))[0]) or "UTC"
    return pd.to_datetime(np.asarray(seconds, float), unit="s", utc=True).tz_convert(zone).array


def _long_integers(bits: Any, attributes: Any) -> Any:
    values = np.asarray(bits, np.float64).view(np.int64)
    return pd.arrays.IntegerArray(values, values == np.iinfo(np.int64).min)


def read_r(path: Path, wanted: Sequence[str], chosen: str | None) -> Table:
    """A data frame from `saveRDS`, or from `save` the one that has the wanted columns or is `chosen`."""
    import rdata

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates, "POSIXct": _times, "integer64": _long_integers}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rdata warns of each class, such as a tibble's, that it reads as its parent.
        parsed = rdata.parser.parse_data(path.read_bytes(), extension=".rda" if _is_workspace(path) else ".rds")
        content = rdata.conversion.convert(parsed, classes, default_encoding="utf-8")
    objects = content if isinstance(content, dict) else {"": content}
    frames = {str(name): each for name, each in objects.items() if isinstance(each, pd.DataFrame)}
    if not frames:
        raise SimstudyError("it holds no data frame.")
    if chosen is not None and chosen not in frames:
        raise SimstudyError(f"population.sheet={chosen}: there is no such data frame. {suggest(chosen, frames)}")
    found = {name: names_found(list(map(str, each.columns)), wanted) for name, each in frames.items()}
    fitting = [chosen] if chosen else [name for name in found if found[name] == max(found.values())]
    if len(fitting) > 1:
        raise SimstudyError(f"the data frames {first_few(fitting)} all fit. Choose one with population.sheet.")
    data = frames[fitting[0]]
    if not pd.api.types.is_numeric_dtype(data.index):
        data = data.rename_axis("row name")
    return Table.of_dataframe(data)


def _is_workspace(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"RD"
