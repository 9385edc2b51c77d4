"""Errors that a user can put right, and the wording they share."""

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class SimstudyError(ValueError):
    """Bad input. The message names the cause, and the command line shows it with no traceback."""


class NotApplicableError(SimstudyError):
    """A sound design or estimator that cannot run on this frame or design.

    A study that runs "everything that applies" skips it with a note; otherwise it is an error.
    """


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or lists them."""
    by_case = {choice.casefold(): choice for choice in choices}
    # Keys of one group are compared without the group, which would make any two look alike.
    group = re.match(r"([a-z]+\.)?", word)
    shared = group[0] if group and all(choice.startswith(group[0]) for choice in by_case) else ""
    endings = [choice.removeprefix(shared) for choice in by_case]
    near = difflib.get_close_matches(word.casefold().removeprefix(shared), endings, n=1, cutoff=0.6)
    if near:
        return f"Did you mean '{by_case[shared + near[0]]}'?"
    return f"Choose from: {first_few(by_case.values(), 30)}." if by_case else "There is nothing to choose."


def first_few(items: Iterable[object], most: int = 5) -> str:
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (", ..." if len(texts) > most else "")


def raise_all(problems: Iterable[str]) -> None:
    """Raise one error that lists each distinct problem, if there is any."""
    distinct = list(dict.fromkeys(problems))
    if distinct:
        raise SimstudyError("\n".join(distinct))


def printable(text: str) -> str:
    """Control characters shown as escapes, so that a label cannot steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e]", lambda m: ascii(m[0])[1:-1], text)


def with_key(error: SimstudyError, short: str, full: str) -> SimstudyError:
    """The same error, in which a key that starts with `short` is spelt out."""
    return type(error)(
        re.sub(rf"(?m)(?:^|(?<=[ ']))(?!{re.escape(full)}){re.escape(short)}(?=\w)", lambda _: full, str(error))
    )


@contextmanager
def in_wave(number: int) -> Iterator[None]:
    """An error says in which wave of a repeated survey it arose, unless that is the first."""
    try:
        yield
    except SimstudyError as error:
        raise error if number == 1 else type(error)(f"In wave {number}: {error}") from None
