# @package _global_
search:
  model:
    # Less evidence finds no more true sources, and on real studies many that do not replicate.
    evidence: {low: 1.5, high: 6.0, log: true}
    variation: {low: 0.1, high: 1.0}
    ridge: {low: 0.005, high: 0.2, log: true}
