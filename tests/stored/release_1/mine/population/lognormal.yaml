_target_: parts.py:Lognormal
