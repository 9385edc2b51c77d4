_target_: parts.py:Moments
