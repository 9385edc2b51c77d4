"""What a field's type cannot say about how a config gives its value."""

from enum import Enum, auto


class Marker(Enum):
    """It goes in a field's annotation, as in `order: Annotated[Names, Marker.ONE_LIST]`, and checks nothing."""

    # A number or a formula, whose commas and brackets are its own.
    FORMULA = auto()
    # A list that an experiment's grid takes whole, where it would make a scenario of each item.
    ONE_LIST = auto()
    # A text in which a comma never parts a sweep.
    WHOLE_TEXT = auto()
    # A text that names a file or a folder. If there is one of that name, its commas part no sweep.
    PATH = auto()
    # A text from a known vocabulary, which is read as a Literal is.
    KEYWORD = auto()
    # One column or a list, where `[a]` is the column of that name, and only `[a,b]` is a list.
    BRACKETED_NAME = auto()
    # The same, except in a part within a part, where `[a]` is a list too.
    OUTER_BRACKETED_NAME = auto()
    # A mapping from the keys of a scenario, such as `design.by`, to their values.
    SCENARIO_KEYS = auto()
