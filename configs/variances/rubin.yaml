# Rubin's rules, for the step impute with times above 1
_target_: simstudy.variances.Rubin
