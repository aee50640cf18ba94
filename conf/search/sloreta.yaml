# @package _global_
search:
  model:
    lambda2: {low: 1.0e-3, high: 10.0, log: true}
