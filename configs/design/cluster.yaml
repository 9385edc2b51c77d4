# n whole clusters of design.cluster, drawn by design.first
_target_: simstudy.designs.Cluster
first: srswor
