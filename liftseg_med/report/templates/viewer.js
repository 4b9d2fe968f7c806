// Three planes through each channel, with the labels over them. report/viewer.py packs the data.
// Volumes are flat arrays whose axes run toward the top, the front and the patient's right.
(async () => {
  const CANVAS_WIDTH = 640;
  const FALSE_POSITIVE = "{{ colors.FALSE_POSITIVE }}";
  const FALSE_NEGATIVE = "{{ colors.FALSE_NEGATIVE }}";

  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("volumes").textContent);
  const { shape, spacing } = data;
  const strides = [shape[1] * shape[2], shape[2], 1];
  const position = [...data.start]; // the voxel that all three planes pass through

  // Unpacking

  // A volume from a JPEG mosaic of its axial slices.
  async function readScan(dataUri) {
    const image = new Image();
    await new Promise((loaded) => Object.assign(image, { onload: loaded, src: dataUri }));
    const context = newCanvas(image.width, image.height).getContext("2d", { willReadFrequently: true });
    context.drawImage(image, 0, 0);
    const rgba = context.getImageData(0, 0, image.width, image.height).data;

    const [tileHeight, tileWidth] = data.tile;
    const tilesInRow = image.width / tileWidth;
    const volume = new Uint8Array(shape[0] * strides[0]);
    let voxel = 0;
    for (let z = 0; z < shape[0]; z++) {
      const top = Math.floor(z / tilesInRow) * tileHeight;
      const left = (z % tilesInRow) * tileWidth;
      for (let y = 0; y < shape[1]; y++) {
        const rowStart = (top + y) * image.width + left;
        for (let x = 0; x < shape[2]; x++) volume[voxel++] = rgba[4 * (rowStart + x)];
      }
    }
    return volume;
  }

  async function readLabels(base64) {
    const deflated = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
    const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Uint8Array(await new Response(stream).arrayBuffer());
  }

  function newCanvas(width, height) {
    return Object.assign(document.createElement("canvas"), { width, height });
  }

  // Slices and outlines

  // A plane's pixels row by row. Both run against their axes, so top, front and right come first.
  function sliceOf(volume, { axis, down, across }) {
    const slice = new Uint8Array(shape[down] * shape[across]);
    const start = position[axis] * strides[axis];
    let pixel = 0;
    for (let row = shape[down] - 1; row >= 0; row--) {
      for (let column = shape[across] - 1; column >= 0; column--) {
        slice[pixel++] = volume[start + row * strides[down] + column * strides[across]];
      }
    }
    return slice;
  }

  // 1 where a slice has one of these values. Without any, 1 wherever it is not 0.
  function maskOf(slice, values) {
    return slice.map((value) => (values ? values.includes(value) : value > 0));
  }

  // A path over the pixels that are not 0.
  function areaOf(slice, plane) {
    const path = new Path2D();
    const columns = shape[plane.across];
    const [width, height] = plane.pixelSize;
    slice.forEach((value, i) => {
      if (value) path.rect((i % columns) * width, Math.floor(i / columns) * height, width, height);
    });
    return path;
  }

  // A path along each side of a pixel that is not 0, where its neighbor has another value.
  function outlineOf(slice, plane) {
    const path = new Path2D();
    const columns = shape[plane.across];
    const [width, height] = plane.pixelSize;
    function addSide(x0, y0, x1, y1) {
      path.moveTo(x0, y0);
      path.lineTo(x1, y1);
    }
    slice.forEach((value, i) => {
      if (!value) return;
      const column = i % columns;
      const left = column * width;
      const top = Math.floor(i / columns) * height;
      const right = left + width;
      const bottom = top + height;
      if (column === 0 || slice[i - 1] !== value) addSide(left, top, left, bottom);
      if (column === columns - 1 || slice[i + 1] !== value) addSide(right, top, right, bottom);
      if (slice[i - columns] !== value) addSide(left, top, right, top);
      if (slice[i + columns] !== value) addSide(left, bottom, right, bottom);
    });
    return path;
  }

  // Drawing

  // Undefined for "all classes".
  const chosenRegion = () => data.regions[byId("region").value];

  function shownRegions() {
    return chosenRegion() ? [chosenRegion()] : data.regions.slice(0, data.classCount);
  }

  // What to draw over a plane, as a list of { fill, area } and { stroke, outline, lineWidth }.
  function overlaysOf(plane) {
    if (!byId("overlay").checked) return [];
    const region = chosenRegion();
    const ours = sliceOf(labels[byId("method").value], plane);
    const hasTruth = labels.truth && region?.truth_values !== null;
    const truth = hasTruth && sliceOf(labels.truth, plane);

    if (hasTruth && byId("errors").checked) {
      const found = maskOf(ours, region?.labels);
      const real = maskOf(truth, region?.truth_values);
      return [
        { fill: FALSE_POSITIVE, area: areaOf(found.map((value, i) => value > real[i]), plane) },
        { fill: FALSE_NEGATIVE, area: areaOf(real.map((value, i) => value > found[i]), plane) },
      ];
    }
    const overlays = [];
    for (const { labels: values, color } of shownRegions()) {
      const mask = maskOf(ours, values);
      overlays.push({ fill: `${color}30`, area: areaOf(mask, plane) });
      overlays.push({ stroke: color, outline: outlineOf(mask, plane), lineWidth: 2.6 });
    }
    if (hasTruth && byId("truth").checked) {
      const outlined = region ? maskOf(truth, region.truth_values) : truth;
      overlays.push({ stroke: "#fff", outline: outlineOf(outlined, plane), lineWidth: 1.2 });
    }
    return overlays;
  }

  function drawScan(canvas, scan, plane) {
    const unscaled = plane.unscaledCanvas.getContext("2d");
    const image = unscaled.createImageData(shape[plane.across], shape[plane.down]);
    sliceOf(scan, plane).forEach((gray, i) => image.data.set([gray, gray, gray, 255], 4 * i));
    unscaled.putImageData(image, 0, 0);
    canvas.getContext("2d").drawImage(plane.unscaledCanvas, 0, 0, canvas.width, canvas.height);
  }

  function drawOverlays(canvas, overlays) {
    const context = canvas.getContext("2d");
    const thickening = Math.max(1, 260 / (canvas.clientWidth || CANVAS_WIDTH)); // on a phone
    context.lineCap = "round";
    for (const { fill, area, stroke, outline, lineWidth } of overlays) {
      if (area) {
        context.fillStyle = fill;
        context.fill(area);
      } else {
        context.strokeStyle = stroke;
        context.lineWidth = lineWidth * thickening;
        context.stroke(outline);
      }
    }
  }

  function drawPlane(plane) {
    plane.slider.value = position[plane.axis];
    plane.counter.value = `${position[plane.axis] + 1} of ${shape[plane.axis]}`;
    const overlays = overlaysOf(plane);
    plane.canvases.forEach((canvas, channel) => {
      drawScan(canvas, scans[channel], plane);
      drawOverlays(canvas, overlays);
    });
  }

  function drawAll() {
    const showsErrors = byId("errors").checked;
    byId("error-key").hidden = !showsErrors;
    byId("contour-key").hidden = showsErrors;
    for (const key of document.querySelectorAll("#contour-key [data-region]")) {
      key.hidden = !shownRegions().includes(data.regions[key.dataset.region]);
    }
    planes.forEach(drawPlane);
  }

  // Input

  function moveTo(axis, index) {
    position[axis] = Math.max(0, Math.min(shape[axis] - 1, index));
  }

  // `down` and `across` are the axes along a plane's columns and rows.
  function setUpPlane(element, axis) {
    const [down, across] = [0, 1, 2].filter((other) => other !== axis);
    const aspect = (shape[down] * spacing[down]) / (shape[across] * spacing[across]);
    const height = Math.max(1, Math.round(CANVAS_WIDTH * aspect));
    const plane = {
      axis,
      down,
      across,
      pixelSize: [CANVAS_WIDTH / shape[across], height / shape[down]],
      slider: element.querySelector("input"),
      counter: element.querySelector("output"),
      canvases: [...element.querySelectorAll("canvas")],
      unscaledCanvas: newCanvas(shape[across], shape[down]),
    };
    element.onpointerenter = () => {
      activePlane = plane;
    };
    plane.slider.oninput = () => {
      activePlane = plane;
      moveTo(axis, Number(plane.slider.value));
      drawPlane(plane);
    };
    for (const canvas of plane.canvases) {
      Object.assign(canvas, { width: CANVAS_WIDTH, height });
      canvas.onclick = (event) => {
        moveTo(down, Math.floor((1 - event.offsetY / canvas.clientHeight) * shape[down]));
        moveTo(across, Math.floor((1 - event.offsetX / canvas.clientWidth) * shape[across]));
        drawAll();
      };
    }
    return plane;
  }

  function onKey(event) {
    if (event.target.matches("select, [type=range]") && event.key.startsWith("Arrow")) return;
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key.toLowerCase() === "o") return byId("overlay").click();

    // Up and down scroll the page, unless the pointer is over the pictures.
    const vertical = document.querySelector(".plane:hover") ? { ArrowDown: -1, ArrowUp: 1 } : {};
    const step = { ArrowLeft: -1, ArrowRight: 1, ...vertical }[event.key];
    if (!step) return;
    event.preventDefault();
    moveTo(activePlane.axis, position[activePlane.axis] + step);
    drawPlane(activePlane);
  }

  const scans = await Promise.all(data.scans.map(([, dataUri]) => readScan(dataUri)));
  const labels = {};
  for (const [name, base64] of Object.entries(data.labels)) labels[name] = await readLabels(base64);

  const planes = [...document.querySelectorAll(".plane")].map(setUpPlane);
  let activePlane = planes[Math.max(0, shape.indexOf(1))]; // the one that the arrow keys move
  document.querySelector("#viewer .controls").onchange = drawAll;
  document.onkeydown = onKey;
  drawAll();
  byId("viewer").dataset.ready = "true";
})();
