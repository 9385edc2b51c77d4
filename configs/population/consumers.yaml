# Consumers who buy as in Zaino's model
# Paper: Zaino
_target_: simstudy.populations.Consumers
share: 0.2
rate: 4.0
rate_variance: 16.0
purchase_size: 2.0
purchase_size_variance: 1.0
loyalty: 0.5
