# @package _global_
defaults:
  - override /scaling: deviations
  - override /phases: bss

model:
  name: bss_rnn
  hidden: 64
  depth: 3
  sources: 32
  activation: relu
  pulse: [0.0, 0.2]
  device: cpu
