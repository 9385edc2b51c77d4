# The same consumers over two periods
# Paper: Zaino
defaults:
  - consumers
  - _self_

periods: 2
switching: 0.1
