# A starting point for a gray picture: stripes each way, and what is neither.
channels: [image]
classes: [vertical, horizontal, other]
lifting: filters
filters:
  # Pairs of angle in degrees and frequency in cycles a pixel.
  vertical: {gabor: [[0, 0.088], [0, 0.177], [0, 0.354]], smooth: 4}
  horizontal: {gabor: [[90, 0.088], [90, 0.177], [90, 0.354]], smooth: 4}
  other: {complement: true}
solver: {lam: 0.2, background: false}
