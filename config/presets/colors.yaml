# A starting point for an RGB picture of 8 bits: the three primary colors, on a background.
channels: [red, green, blue]
classes: [reds, greens, blues]
lifting: filters
filters:
  reds: {ranges: {red: [128, 255], green: [0, 127], blue: [0, 127]}}
  greens: {ranges: {red: [0, 127], green: [128, 255], blue: [0, 127]}}
  blues: {ranges: {red: [0, 127], green: [0, 127], blue: [128, 255]}}
solver: {lam: 1}
