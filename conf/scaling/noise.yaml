# Apply the projectors, and whiten the noise of a condition's average.
name: noise
