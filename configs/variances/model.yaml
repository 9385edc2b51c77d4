# What a program prints that ignores the design
_target_: simstudy.variances.Model
