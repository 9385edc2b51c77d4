"""`simstudy estimate`."""

from pathlib import Path

from simstudy.cli.main import Invocation
from simstudy.config.annotations import Reading
from simstudy.config.key_types import KeyType, KeyTypes
from simstudy.config.overrides import nested_mapping, parse_overrides, parts_in_play
from simstudy.core.errors import printable
from simstudy.engine.settings import Execution, StudySettings
from simstudy.estimating.estimated import Estimation
from simstudy.estimating.keys import EstimateKeys
from simstudy.estimating.request import EARLIER, survey_of
from simstudy.report.estimates import estimates_page
from simstudy.report.terminal import show

# Its labels are texts, which Hydra's grammar would change.
_OF_TOTALS = KeyType(Reading.WHOLE_TEXT)


def estimate(invocation: Invocation) -> None:
    catalog = invocation.catalog()
    of_study = [
        word
        for word in invocation.overrides
        if not word.startswith(("data.", "samples.", EARLIER, "population.totals"))
    ]
    key_types = KeyTypes(parts_in_play(catalog, of_study), (StudySettings, Execution, EstimateKeys))

    def type_of(key: str) -> KeyType:
        key = key.split(".", 2)[-1] if key.startswith("samples.") else key.removeprefix(EARLIER)
        return _OF_TOTALS if key.startswith("population.totals") else key_types.of(key)

    keys = parse_overrides(invocation.overrides, type_of).single()
    keys = {
        key: nested_mapping(key, text) if key.removeprefix(EARLIER).startswith("population.totals") else text
        for key, text in keys.items()
    }
    output, formats = keys.pop("output", None), EstimateKeys(formats=keys.pop("formats", ())).formats
    survey = survey_of(keys, catalog)
    estimation = Estimation(survey)
    folder, files = estimation.save(keys, formats, output and Path(output), invocation.command_line)
    show(estimates_page(estimation.results, survey.settings.confidence))
    print(printable(f"Saved in {folder}: {', '.join(files)}"))
