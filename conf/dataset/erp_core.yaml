# @package _global_
# The MMN, N170, N400 and P3 difference waves of ERP CORE (Kappenman et al. 2021).
defaults:
  - override /preprocess: erp_core

dataset:
  name: erp_core
  path: null     # the distribution's folder; null looks in $ERPSEP_DATA/erp_core
  tasks: [MMN, N170, N400, P3]
  source: auto   # averages or continuous; auto takes the averages if there are any
  iclabel: true  # clean continuous recordings with ICLabel; needs mne-icalabel
