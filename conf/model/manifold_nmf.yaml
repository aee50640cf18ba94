# @package _global_
# Two sources of different dynamics in each condition's average (Zhang and Hu 2024).
model:
  name: manifold_nmf
  wavelet: db4            # any discrete wavelet of PyWavelets
  level: null             # depth of the packet tree; null gives bands about 7.8 Hz wide
  nodes: leaves           # cluster the leaves, or the nodes of all levels
  neighbours: 30          # size of LTSA's neighbourhoods
  tie_outliers: true      # false is scikit-learn's LTSA, which an outlier turns into a spike
  entropy_length: 2       # fuzzy entropy's h, in samples
  entropy_tolerance: 1.0  # fuzzy entropy's r, in standard deviations
  split: entropy          # or manifold (no entropy), fastica, none (NMF alone)
  entropy_scale: log      # k-means compares the entropies on a log or a linear scale
  votes: energy           # in k-means, sub-signals count by energy, or are equal
  nmf: true               # weight the channels
  ranks: [3, 17]          # the ranks that NMF tries
  negatives: absolute     # make the covariance non-negative: absolute, clip or shift
  floor: 0.75             # the channel weights run from this to 1
  exchange: first         # who gets what the other's weights leave over: first or both
  ablations: false        # also run the paper's comparisons; needs dataset=mixture
