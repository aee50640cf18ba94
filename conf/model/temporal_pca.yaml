# @package _global_
# Temporal PCA of the covariance between time points.
model:
  name: temporal_pca
  rotation: geomin  # promax, geomin or varimax
  factors: null     # how many; null keeps those above the eigenvalues of noise
  kappa: 3.0        # Promax's power
  epsilon: 0.01     # Geomin's constant; a larger one gives less correlated factors
  starts: 30        # Geomin's random starts, beside the one from Varimax
