# The pivotal method, in the file's order
_target_: simstudy.designs.Pivotal
power: 0.5
