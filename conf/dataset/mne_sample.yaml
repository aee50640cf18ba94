# @package _global_
# MNE's sample subject: auditory and visual averages of MEG and EEG, with their noise covariance.
defaults:
  - override /preprocess: meeg

dataset:
  name: mne_sample
  conditions: []  # such as ["Left Auditory", "Right Auditory"]; empty takes all four
  channels: []  # names or types (eeg, meg, mag, grad) to model; empty takes all
  download: false  # true fetches the set (over 1 GB) if it is not on this machine
