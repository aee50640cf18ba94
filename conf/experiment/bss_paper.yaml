# @package _global_
# The published protocol of O'Reilly et al. (2024), on any dataset.
defaults:
  - override /scaling: microvolts
  - override /phases: bss_paper
  - override /model: bss_rnn

model:
  hidden: 64
  depth: 3
  sources: 64
  activation: relu
  pulse: [0.0, 0.2]
  rate: null
  start: random
