# n clusters of design.cluster, then design.take units from each by design.second
_target_: simstudy.designs.TwoStage
first: srswor
second: srswor
