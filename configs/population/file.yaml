# Your own frame: set population.path, population.x and population.y
_target_: simstudy.populations.File
