# Two phases, the second in equal numbers from four strata of x2
# Paper: Ash
_target_: simstudy.designs.TwoPhase
n1: 500
first: srswor
second: {column: x2, method: geometric, strata: 4, allocation: equal}
