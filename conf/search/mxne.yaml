# @package _global_
search:
  model:
    alpha: {low: 2.0, high: 80.0, log: true}
