model:
  dipoles: null
  hidden: null
  depth: 3
  recurrence: dense
  damping: [1.0, 1.0]
  slow_above: 516
  pulse: [0.0, 0.075]
