# @package _global_
# Auditory oddball averages of 32 adults and 32 children (Scharf et al. 2022).
defaults:
  - override /preprocess: standard

dataset:
  name: oddball
  groups: [adults, children]
  difference: true     # novel - standard; false gives both conditions of each group
  eye_channels: false  # true keeps IO1, LO1 and LO2 beside the 28 scalp channels
