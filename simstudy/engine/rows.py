"""A batch's results as Parquet: a row for each replicate, scenario and estimator, in that order."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.core.arrays import Array
from simstudy.engine.schedule import Case, Schedule
from simstudy.engine.summary import key_table
from simstudy.results.cells import CRITICAL, column_name

FLAGS = ["ok", "no_sample", "no_estimate", "no_variance"]


class RowWriter:
    def __init__(self, schedule: Schedule) -> None:
        self._columns, self._settings = schedule.columns, schedule.settings
        keys = pa.Table.from_pandas(key_table(schedule), preserve_index=False).combine_chunks()
        self._keys = {}
        for name in keys.column_names:
            values = keys[name].chunk(0)
            is_text = pa.types.is_large_string(values.type) or pa.types.is_string(values.type)
            self._keys[name] = values.cast(pa.string()).dictionary_encode() if is_text else values
        labels = dict.fromkeys(cell.label for case in schedule.cases for cell in case.cells)
        self._labels = {label: code for code, label in enumerate(labels)}

    def table(self, cases: Sequence[Case], data: Array, start: int) -> pa.Table:
        cells = [cell for case in cases for cell in case.cells]
        count = data.shape[1]
        numbers = pa.array(np.tile(np.array([cell.number for cell in cells], np.int32), count))
        columns = {name: values.take(numbers) for name, values in self._keys.items()}
        codes = np.array([self._labels[cell.label] for cell in cells], np.int32)
        columns["estimator"] = pa.DictionaryArray.from_arrays(np.tile(codes, count), list(self._labels), safe=False)
        replicates = np.repeat(np.arange(start, start + count), len(cells))
        if self._settings.pool:
            draws, replicates = np.divmod(replicates, self._settings.replicates)
            columns["population_draw"] = pa.array(draws)
        columns["replicate"] = pa.array(replicates)
        padded = np.vstack([data, np.full(count, np.nan)])
        rows = [{column_name(key): row for key, row in cell.rows.items()} for cell in cells]
        flags = np.zeros((len(cells), count), np.int8)
        for i, cell in enumerate(cells):
            for row in cell.of_kind("variance").values():
                flags[i, ~((data[row] >= 0) & (data[row] < np.inf))] = FLAGS.index("no_variance")
            if CRITICAL in cell.rows and cell.of_kind("variance"):
                flags[i, np.isnan(data[cell.rows[CRITICAL]])] = FLAGS.index("no_variance")
            for name, row in cell.of_kind("low").items():
                flags[i, ~(data[row] <= data[cell.rows["high", name]])] = FLAGS.index("no_variance")
            flags[i, np.isnan(data[cell.row])] = FLAGS.index("no_estimate")
            if "no_sample" in rows[i]:
                flags[i, data[rows[i]["no_sample"]] > 0] = FLAGS.index("no_sample")
        for name, yes_or_no in self._columns.items():
            values = padded[[each.get(name, -1) for each in rows]].T.ravel()
            present = pa.py_buffer(np.packbits(values == values, bitorder="little"))
            content = np.packbits(values > 0, bitorder="little") if yes_or_no else values
            kind = pa.bool_() if yes_or_no else pa.float64()
            columns[name] = pa.Array.from_buffers(kind, len(values), [present, pa.py_buffer(content)])
        columns["flag"] = pa.DictionaryArray.from_arrays(flags.T.ravel(), FLAGS, safe=False)
        return pa.table(columns)

    def parquet(self, cases: Sequence[Case], data: Array, start: int) -> bytes:
        # Estimates do not compress, so only the repeated columns are encoded.
        labels = [*self._keys, "estimator", "flag"]
        sink = pa.BufferOutputStream()
        pq.write_table(
            self.table(cases, data, start),
            sink,
            use_dictionary=labels,
            column_encoding={"replicate": "DELTA_BINARY_PACKED"},
            compression="none",
            write_statistics=False,
            write_batch_size=65536,
        )
        return sink.getvalue().to_pybytes()
