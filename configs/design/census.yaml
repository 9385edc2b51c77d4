# Every unit; it takes no n
_target_: simstudy.designs.Census
