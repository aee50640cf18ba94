# The inverse RNN under its prior, which takes the place of the paper's second, sparse phase.
fit:
  iterations: 1500
  patience: null
  learning_rate: 3.0e-3
  schedule: cosine
  clip: 0.1
  l1: 0.0
  penalties: relative
  source_bias: false
