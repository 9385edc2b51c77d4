_target_: parts.py:Exponential
