# The separation RNN's default. Relative penalties mean the same at any amplitude and rate.
fit:
  iterations: 1000
  patience: null
  learning_rate: 4.0e-3
  schedule: cosine
  clip: 0.1
  l1: 0.0
  l2: 0.0
  penalties: relative
sparse:
  iterations: 400
  patience: null
  learning_rate: 1.0e-3
  schedule: cosine
  clip: 0.1
  l1: 0.005
  l2: 0.0
  penalties: relative
