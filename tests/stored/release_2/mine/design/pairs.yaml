_target_: parts.py:Pairs
