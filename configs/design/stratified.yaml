# Stratified srswor, with strata cut by a method or taken from design.by
_target_: simstudy.designs.Stratified
method: optimal
strata: 5
allocation: neyman
