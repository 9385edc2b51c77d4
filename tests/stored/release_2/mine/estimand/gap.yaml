_target_: parts.py:PovertyGap
