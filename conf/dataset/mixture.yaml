# @package _global_
# Sigmoid mixtures of two subjects' ERPs (Zhang and Hu 2024), a condition for each pair.
dataset:
  name: mixture
  source: simulated  # simulated, dynamics (slow waves and fast bursts), oddball or files
  subjects: [1, 2]   # names, or places counted from 1; every pair of them is mixed
  condition: null    # the condition to mix; null takes the first
  path: null         # for source=files: a file, folder or glob
  pattern: null      # for source=files: how the files are named, as in dataset=files
  reference: null    # the reference channel; null takes the right mastoid or a site near it
  h_freq: 30.0       # low-pass edge before mixing, Hz
  sfreq: 250.0       # sampling rate, Hz
  weight: null       # bounded, paper or a number; null is bounded, or 0.5 for source=dynamics
  truth: share       # the true sources: their share of the mixture, or whole
  seed: 0
