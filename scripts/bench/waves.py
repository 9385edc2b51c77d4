"""How the time and memory of a repeated survey grow with its waves."""

from bench.commands import command_cost, target_row
from bench.surveys import Rows

_SURVEY = (
    "population=labour_force design=srswor design.rotation=[4,8,4] n=1000 estimand=mean estimand.change=[0,1] "
    "estimators=[weighted,composite] replicates=500"
)


def measure() -> Rows:
    start_up = command_cost("population=engel n=20 replicates=2", 2).seconds
    few, many = (command_cost(f"{_SURVEY} population.waves={waves}", 2) for waves in (15, 60))
    # More waves get smaller batches, to fit the memory, and those cost more for each replicate.
    in_tens = command_cost(f"{_SURVEY} population.waves=15 batch_size=10", 2)
    growth, in_like_batches = ((many.seconds - start_up) / (each.seconds - start_up) for each in (few, in_tens))
    return [
        target_row("15 waves of 100,000 rows", few),
        target_row("60 waves", many, "1 GB", many.megabytes <= 1000),
        target_row("four times the waves", f"{growth:.1f} × the time past start-up", "4.8 ×", growth <= 4.8),
        target_row("the same in equal batches", f"{in_like_batches:.1f} ×", "4.8 ×", in_like_batches <= 4.8),
    ]
