# @package _global_
# One subject's MEG and EEG trials, with dipoles planted on the template's cortex, off every grid.
defaults:
  - override /preprocess: none

dataset:
  name: simulated_meeg
  trials: [99, 98]  # of each condition
  sources: 2  # 1 to 8
  depth: any  # or shallow or deep: the third of the cortex nearest to, or farthest from, the scalp
  sensors: all  # 160 axial gradiometers and 61 electrodes; or meg or eeg alone
  amplitude: 50.0  # a source's typical peak, in nA·m
  noise: 3.0  # RMS of a trial's EEG noise, in µV; the same background reaches the MEG
  seed: 0
