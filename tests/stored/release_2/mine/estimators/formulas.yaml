jittered: {_target_: "parts.py:Jittered"}
padded: {_target_: "parts.py:Padded"}
halfway: {_target_: "parts.py:Halfway"}
oracle: {_target_: "parts.py:Oracle"}
