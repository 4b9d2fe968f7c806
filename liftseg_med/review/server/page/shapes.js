// Which voxels a tool covers. A shape is a slice that is 1 inside; runs are as in runs.py.

const emptyShape = (plane) => new Uint8Array(plane.rows * plane.columns);

function pixelsOf(shape) {
  const pixels = [];
  for (let pixel = 0; pixel < shape.length; pixel++) if (shape[pixel]) pixels.push(pixel);
  return pixels;
}

// A disc around the pixel under a point: the pixels whose middles are within the radius of its own.
function addDisc(shape, plane, { x, y }, radiusMm) {
  const [column, row] = [Math.floor(x), Math.floor(y)];
  const [width, height] = plane.pixelMm;
  const [reachX, reachY] = [Math.floor(radiusMm / width), Math.floor(radiusMm / height)];
  for (let r = Math.max(0, row - reachY); r <= Math.min(plane.rows - 1, row + reachY); r++) {
    for (let c = Math.max(0, column - reachX); c <= Math.min(plane.columns - 1, column + reachX); c++) {
      if (((c - column) * width) ** 2 + ((r - row) * height) ** 2 <= radiusMm ** 2) shape[r * plane.columns + c] = 1;
    }
  }
  return shape;
}

// Discs along a line, in steps that leave no pixel out.
function addLine(shape, plane, from, to, radiusMm) {
  const steps = Math.ceil(2 * Math.hypot(to.x - from.x, to.y - from.y)) || 1;
  for (let step = 0; step <= steps; step++) {
    const share = step / steps;
    addDisc(shape, plane, { x: from.x + share * (to.x - from.x), y: from.y + share * (to.y - from.y) }, radiusMm);
  }
}

// The pixels around whose middles the outline winds, so that an overshooting end leaves no hole.
function polygonShape(plane, corners) {
  const shape = emptyShape(plane);
  for (let row = 0; row < plane.rows; row++) {
    const y = row + 0.5;
    const turns = new Int32Array(plane.columns + 1);
    corners.forEach((to, index) => {
      const from = corners.at(index - 1);
      if (from.y <= y === to.y <= y) return;
      const x = from.x + ((y - from.y) * (to.x - from.x)) / (to.y - from.y);
      turns[clamp(Math.ceil(x - 0.5), 0, plane.columns)] += Math.sign(to.y - from.y);
    });
    for (let column = 0, winding = 0; column < plane.columns; column++) {
      winding += turns[column];
      shape[row * plane.columns + column] = winding !== 0;
    }
  }
  return shape;
}

// The voxels that faces, edges or corners connect to a seed, as runs of this value. It grows a row
// at a time. `isInside` takes a voxel's label, and `shape` is the volume's.
function connectedRuns(labels, shape, seeds, isInside, value) {
  const [depth, height, width] = shape;
  const isTaken = new Uint8Array(labels.length);
  const isWanted = Uint8Array.from({ length: 256 }, (_, label) => isInside(label));
  const isOpen = (index) => isWanted[labels[index]] > isTaken[index];
  const waiting = [...seeds];
  const runs = [];
  while (waiting.length) {
    const index = waiting.pop();
    if (!isOpen(index)) continue;
    const row = Math.floor(index / width);
    let [first, last] = [index % width, index % width];
    while (first > 0 && isOpen(row * width + first - 1)) first--;
    while (last < width - 1 && isOpen(row * width + last + 1)) last++;
    isTaken.fill(1, row * width + first, row * width + last + 1);
    runs.push(row * width + first, last + 1 - first, value);

    const [ownZ, ownY] = [Math.floor(row / height), row % height];
    for (let z = Math.max(0, ownZ - 1); z <= Math.min(depth - 1, ownZ + 1); z++) {
      for (let y = Math.max(0, ownY - 1); y <= Math.min(height - 1, ownY + 1); y++) {
        const start = (z * height + y) * width;
        for (let x = Math.max(0, first - 1), wasOpen = false; x <= Math.min(width - 1, last + 1); x++) {
          const isNowOpen = isOpen(start + x);
          if (isNowOpen && !wasOpen) waiting.push(start + x);
          wasOpen = isNowOpen;
        }
      }
    }
  }
  return runs;
}

// In a slice of labels: what lies outside a shape, of the lesions that reach into it.
function restOfLesions(plane, labels, shape) {
  const runs = connectedRuns(labels, [1, plane.rows, plane.columns], pixelsOf(shape), (label) => label > 0, 1);
  return paintRuns(emptyShape(plane), runs).map((isLesion, pixel) => isLesion > shape[pixel]);
}

// `indices` of voxels may come in any order, and `valueAt` takes one.
function runsOf(indices, valueAt) {
  const runs = [];
  let end = -1;
  for (const index of new Uint32Array(indices).sort()) {
    const value = valueAt(index);
    if (index === end && value === runs[runs.length - 1]) runs[runs.length - 2]++;
    else runs.push(index, 1, value);
    end = index + 1;
  }
  return runs;
}

function paintRuns(volume, runs, convert = (value) => value) {
  for (let i = 0; i < runs.length; i += 3) volume.fill(convert(runs[i + 2]), runs[i], runs[i] + runs[i + 1]);
  return volume;
}

// The indices at which two volumes differ.
function differences(one, other) {
  const indices = [];
  for (let i = 0; i < one.length; i++) if (one[i] !== other[i]) indices.push(i);
  return indices;
}
