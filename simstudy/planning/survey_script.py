"""`survey.R`: the script that turns a drawn sample into a design of R's survey package."""

import textwrap
from collections.abc import Collection, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from simstudy.files.numbers import filled, is_text, matches, possible_marks
from simstudy.planning.design_columns import ReplicateWeights, StageColumns

# Base R reads no Parquet, and is slow to read so many numbers from text.
REPLICATES_FILE = "replicate_weights.bin"
_CONVERSIONS = {
    "numbers": "as.numeric(trimws(text))",
    "decimal_commas": 'as.numeric(chartr(",", ".", gsub("[. ]", "", text)))',
    "logicals": "as.logical(text)",
    "dates": 'as.Date(text, "%Y-%m-%d")',
    "guarded": r"""sub("^'([=@+\t\r-])", "\\1", text)""",
}


def r_text(text: str) -> str:
    """A string literal in plain ASCII, whatever the text holds."""
    plain = (
        each if " " <= each <= "~" and each not in '"\\' else f"\\U{{{ord(each):x}}}" for each in text if each != "\0"
    )
    return '"' + "".join(plain) + '"'


def r_type(cells: pa.ChunkedArray, decimal_commas: bool) -> str | None:
    """The conversion that a column takes in R, or None if it stays text. A code or a long ID stays text."""
    kind = cells.type
    if pa.types.is_integer(kind):
        return "numbers" if (pc.max(pc.abs(cells)).as_py() or 0) < 2**53 else None
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return "numbers"
    if pa.types.is_boolean(kind) or pa.types.is_date(kind):
        return "logicals" if pa.types.is_boolean(kind) else "dates"
    if not is_text(cells):
        return None
    text, ways = filled(cells)[0], possible_marks(cells)
    if not (ways and len(text)) or matches(text, r"^[-+]?0\d|^\+|^-?\d{16,}$").any():
        return None
    if ways == ["comma"]:
        return "decimal_commas" if decimal_commas and matches(text, r"^-?[\d., ]+$").all() else None
    if not matches(text, r"^-?[\d.]+([eE][-+]?\d+)?$").all():
        return None
    doubtful = len(ways) == 2 and decimal_commas and matches(text, r"\.").any()
    # 1.1 and 1.10 are two codes.
    merges = (
        len(pc.unique(text.cast(pa.float64()))) < len(pc.unique(text)) and matches(text, r"^\d\d?(\.\d\d?)?$").all()
    )
    return None if doubtful or merges else "numbers"


def survey_script(
    stem: str,
    types: dict[str, str | None],
    guarded: Collection[str],
    stages: Sequence[StageColumns],
    replicates: ReplicateWeights | None,
) -> str:
    """`types` has the conversion of each column of the CSV file, in order. `replicates` take the place of `stages`."""
    lines = [
        "# Source this file from its own folder. It leaves the survey design `design`.",
        "library(survey)",
        "",
        "# Every cell is read as text, so that labels such as NA, 01 and 1.10 stay as they are.",
        f'sampled <- read.csv("{stem}.csv", header = FALSE, skip = 1, colClasses = "character",',
        '                    na.strings = character(), encoding = "UTF-8")',
        "names(sampled) <- c(",
        ",\n".join(f"  {r_text(name)}" for name in types),
        ")",
    ]
    for kind, conversion in _CONVERSIONS.items():
        places = [
            str(place)
            for place, name in enumerate(types, 1)
            if (name in guarded if kind == "guarded" else types[name] == kind)
        ]
        if places:
            rows = ",\n  ".join(", ".join(places[start : start + 20]) for start in range(0, len(places), 20))
            lines += [
                f"{kind} <- c({rows})",
                f"sampled[{kind}] <- lapply(sampled[{kind}], function(text) suppressWarnings({conversion}))",
            ]
    design = _replicate_design(replicates) if replicates else _design(stages)
    return "\n".join([*lines, "", *design, ""])


def _replicate_design(replicates: ReplicateWeights) -> list[str]:
    sets = len(replicates.weights)
    coefficients = textwrap.fill(", ".join(map(repr, replicates.coefficients.tolist())), 100, subsequent_indent="  ")
    return [
        f'replicates <- readBin("{REPLICATES_FILE}", "double", nrow(sampled) * {sets}, endian = "little")',
        f"coefficients <- c({coefficients})",
        "design <- svrepdesign(",
        f'  data = sampled, weights = ~weight, repweights = matrix(replicates, ncol = {sets}), type = "other",',
        "  scale = 1, rscales = coefficients, combined.weights = TRUE, mse = TRUE",
        ")",
    ]


def _design(stages: Sequence[StageColumns]) -> list[str]:
    first, lines = stages[0], []
    if first.selection == "poisson" and len(stages) == 1 and not first.cluster:
        return [
            "design <- svydesign(~1, probs = ~inclusion_probability, data = sampled,",
            "                    pps = poisson_sampling(sampled$inclusion_probability))",
        ]
    if any(stage.selection in ("poisson", "balanced") for stage in stages):
        lines.append(
            "# svydesign has no variance for a balanced stage or a random number of clusters. This approximates it."
        )
    if any(stage.selection == "local" for stage in stages):
        lines.append("# svydesign has no local-mean variance. This one does not see what spreading the sample gains.")
    if first.lonely not in ("flag", "collapse"):
        lines.append(f'options(survey.lonely.psu = "{first.lonely}")')
    # Draws with replacement are independent, so their variance takes in all later stages.
    last = next((i for i, stage in enumerate(stages) if stage.selection == "replacement"), len(stages) - 1)
    stages = stages[: last + 1]
    lines.append("sampled_rows <- seq_len(nrow(sampled))")
    arguments = [
        "ids = ~" + " + ".join(stage.cluster or "sampled_rows" for stage in stages),
        "strata = ~" + " + ".join(stage.stratum for stage in stages),
        "weights = ~weight",
    ]
    if first.selection != "replacement":
        fractions = ["0" if stage.selection == "replacement" else f"sampled${stage.probability}" for stage in stages]
        lines += [
            f"fractions <- data.frame({', '.join(fractions)})",
            "# svydesign would take fractions that are all 1 for population sizes.",
            "if (all(fractions == 1)) fractions <- fractions - 1e-12",
        ]
        arguments.append("fpc = fractions")
        if any(stage.unequal and stage.selection != "replacement" for stage in stages):
            arguments.append('pps = "brewer"')
    return [*lines, "design <- svydesign(", *(f"  {each}," for each in arguments), "  data = sampled", ")"]
