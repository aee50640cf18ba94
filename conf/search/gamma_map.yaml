# @package _global_
defaults:
  - override /model: gamma_map

search:
  model:
    alpha: {low: 0.2, high: 20.0, log: true}
