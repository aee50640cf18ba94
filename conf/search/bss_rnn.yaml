# @package _global_
search:
  model:
    hidden: {low: 16, high: 128, log: true}
    evidence: {low: 1.5, high: 6.0, log: true}
  phases:
    all:
      learning_rate: {low: 5.0e-4, high: 1.0e-2, log: true}
    last:
      l1: {low: 1.0e-4, high: 0.2, log: true}
