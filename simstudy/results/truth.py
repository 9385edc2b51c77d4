"""The notes on estimators that saw a truth. A run's notes are the one record of which did."""

from collections.abc import Iterable

_ENDING = "No analyst of a real survey could, so its figures may be too good."


def note_on_truth(label: str, what_it_does: str) -> str:
    return f"{label} {what_it_does}. {_ENDING}"


def is_note_on_truth(note: str) -> bool:
    return note.endswith(_ENDING)


def saw_truth(label: str, notes: Iterable[str]) -> bool:
    starts = tuple(f"{label} {word}" for word in ("reads ", "asks for ", "divides by ", "(with "))
    return any(is_note_on_truth(note) and note.startswith(starts) for note in notes)


def marked(label: str, notes: Iterable[str]) -> str:
    """An estimator's name as it stands beside its figures."""
    return f"{label} (saw the truth)" if saw_truth(label, notes) else label
