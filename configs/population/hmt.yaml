# Hansen, Madow and Tepping's population, with any gamma, size and scale
_target_: simstudy.populations.Hmt
gamma: 1.5
size: 10000
scale: 1.0
