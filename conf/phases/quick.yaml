# A first look with either RNN, in seconds.
fit:
  iterations: 200
  patience: null
  learning_rate: 4.0e-3
  schedule: cosine
  clip: 0.1
  l1: 0.0
  l2: 0.0
  penalties: relative
sparse:
  iterations: 150
  patience: null
  learning_rate: 2.0e-3
  schedule: cosine
  clip: 0.1
  l1: 0.005
  l2: 0.0
  penalties: relative
