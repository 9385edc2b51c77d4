"""The order in which people list labels: zone 2 comes before zone 10."""

import re
from collections.abc import Sequence


def natural_key(label: str) -> tuple[object, ...]:
    if re.fullmatch(r"-\d+(\.\d+)?|\d+(\.\d+)?", label):
        return (0, float(label), label)
    parts = re.split(r"(\d{1,30})", label.casefold())
    return (1, [int(part) if i % 2 else part for i, part in enumerate(parts)], label)


def in_label_order(values: Sequence[float], labels: Sequence[str]) -> Sequence[float]:
    """Values that were listed in the natural order of the labels, rearranged to go with `labels`."""
    if len(values) != len(labels):
        return values
    by_label = dict(zip(sorted(labels, key=natural_key), values, strict=True))
    return [by_label[label] for label in labels]
