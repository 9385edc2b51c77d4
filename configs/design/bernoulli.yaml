# Each unit on its own, with probability n / N
_target_: simstudy.designs.Bernoulli
