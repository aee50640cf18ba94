# Whiten the observations' deviations from their condition mean.
name: deviations
shrinkage: 0.02  # how far the covariance is drawn toward the identity
