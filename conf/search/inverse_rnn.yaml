# @package _global_
search:
  model:
    hidden: {low: 16, high: 128, log: true}
  phases:
    all:
      learning_rate: {low: 3.0e-4, high: 1.0e-2, log: true}
    last:
      l1: {low: 1.0e-6, high: 1.0e-2, log: true}
