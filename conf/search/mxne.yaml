# @package _global_
defaults:
  - override /model: mxne

search:
  model:
    alpha: {low: 2.0, high: 80.0, log: true}
