model:
  lambda2: 0.1111111111111111
  depth: auto
