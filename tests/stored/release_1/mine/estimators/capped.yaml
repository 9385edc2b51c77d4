_target_: parts.py:Capped
cap: 1.5
