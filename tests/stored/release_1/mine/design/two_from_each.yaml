_target_: parts.py:TwoFromEach
