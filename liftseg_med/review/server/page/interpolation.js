// Shape-based interpolation: between two drawn slices, the outline is where a linear blend of their
// signed distances is 0. Only parts that overlap are joined, so unrelated touches stay apart.

// `drawn` maps slices' indices to their shapes. Yields the index and shape of each slice between.
function* shapesBetween(plane, drawn) {
  const slices = [...drawn.keys()].sort((a, b) => a - b);
  for (const [turn, last] of slices.slice(1).entries()) {
    const first = slices[turn];
    const ends = overlappingParts(plane, drawn.get(first), drawn.get(last));
    if (!ends || last === first + 1) continue;
    const pixels = differences(ends[0], ends[1]); // elsewhere, all slices are alike
    const [from, to] = ends.map((shape) => signedDistances(plane, shape, pixels));
    for (let slice = first + 1; slice < last; slice++) {
      const share = (slice - first) / (last - first);
      const shape = ends[0].slice();
      pixels.forEach((pixel, i) => (shape[pixel] = (1 - share) * from[i] + share * to[i] >= 0));
      yield [slice, shape];
    }
  }
}

// Of each of two shapes, the parts that overlap the other. Null if there are none.
function overlappingParts(plane, one, other) {
  const shared = pixelsOf(one).filter((pixel) => other[pixel]);
  if (!shared.length) return null;
  const partsOf = (shape) => connectedRuns(shape, [1, plane.rows, plane.columns], shared, Boolean, 1);
  return [one, other].map((shape) => paintRuns(emptyShape(plane), partsOf(shape)));
}

// From the middles of these pixels to the shape's outline, in mm. Positive inside.
function signedDistances({ columns, pixelMm: [width, height] }, shape, pixels) {
  const xOf = (pixel) => (pixel % columns) * width;
  const yOf = (pixel) => Math.floor(pixel / columns) * height;
  const [xs, ys] = [[], []]; // the middles of the outline's sides
  for (const pixel of pixelsOf(shape)) {
    const column = pixel % columns;
    const neighbors = [column > 0 ? pixel - 1 : pixel, column < columns - 1 ? pixel + 1 : pixel, pixel - columns, pixel + columns];
    for (const neighbor of neighbors) {
      if (shape[neighbor] !== 0) continue;
      xs.push((xOf(pixel) + xOf(neighbor)) / 2);
      ys.push((yOf(pixel) + yOf(neighbor)) / 2);
    }
  }
  return pixels.map((pixel) => {
    const [x, y] = [xOf(pixel), yOf(pixel)];
    let least = Infinity;
    for (let i = 0; i < xs.length; i++) least = Math.min(least, (xs[i] - x) ** 2 + (ys[i] - y) ** 2);
    return shape[pixel] ? Math.sqrt(least) : -Math.sqrt(least);
  });
}
