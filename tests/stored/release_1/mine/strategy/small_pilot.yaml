_target_: simstudy.strategies.Strategy
pilot: true
pilot_size: 20
