to_size: {_target_: simstudy.estimators.Weighted, steps: {to_size: {_target_: "parts.py:ToSize"}}}
to_total: {_target_: simstudy.estimators.Weighted, steps: {to_total: {_target_: "parts.py:ToTotal"}}}
