model:
  alpha: 5.0
  depth: auto
