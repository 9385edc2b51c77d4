# Two phases, the first stratified on x1 and the second on x2
# Paper: Ash
_target_: simstudy.designs.TwoPhase
n1: 500
first: {column: x1, method: cum_root_f, strata: 4, allocation: equal}
second: {column: x2, method: cum_root_f, strata: 4, allocation: equal}
