# The same consumers over two periods
defaults:
  - consumers
  - _self_

periods: 2
switching: 0.1
