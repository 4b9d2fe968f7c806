// Volumes are flat arrays whose axes run toward the top, the front and the patient's right.
(async () => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("volumes").textContent);
  const { shape, spacing } = data;
  const strides = [shape[1] * shape[2], shape[2], 1];
  const at = [...data.start];
  const WIDTH = 640;
  const ERRORS = ["{{ colors.FALSE_POSITIVE }}", "{{ colors.FALSE_NEGATIVE }}"];

  async function readScan(source) {
    const image = new Image();
    await new Promise((loaded) => Object.assign(image, { onload: loaded, src: source }));
    const canvas = Object.assign(document.createElement("canvas"), { width: image.width, height: image.height });
    const context = canvas.getContext("2d", { willReadFrequently: true });
    context.drawImage(image, 0, 0);
    const pixels = context.getImageData(0, 0, image.width, image.height).data;
    const columns = image.width / data.tile[1];
    const volume = new Uint8Array(shape[0] * strides[0]);
    for (let z = 0, i = 0; z < shape[0]; z++) {
      const corner = Math.floor(z / columns) * data.tile[0] * image.width + (z % columns) * data.tile[1];
      for (let y = 0; y < shape[1]; y++)
        for (let x = 0; x < shape[2]; x++) volume[i++] = pixels[4 * (corner + y * image.width + x)];
    }
    return volume;
  }

  async function readLabels(text) {
    const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Uint8Array(await new Response(stream).arrayBuffer());
  }

  // Rows and columns both run against their axes: top or front first, and right or front first.
  function cut(volume, { axis, down, across }) {
    const slice = new Uint8Array(shape[down] * shape[across]);
    for (let row = shape[down] - 1, i = 0; row >= 0; row--)
      for (let column = shape[across] - 1; column >= 0; column--)
        slice[i++] = volume[at[axis] * strides[axis] + row * strides[down] + column * strides[across]];
    return slice;
  }

  // A path along the sides between differing values, or else over the pixels that are not 0.
  function trace(slice, plane, filled) {
    const width = shape[plane.across], [w, h] = plane.pixel, path = new Path2D();
    slice.forEach((value, i) => {
      if (!value) return;
      const column = i % width, x = column * w, y = ((i - column) / width) * h;
      const side = (x0, y0, x1, y1) => (path.moveTo(x0, y0), path.lineTo(x1, y1));
      if (filled) return path.rect(x, y, w, h);
      if (column === 0 || slice[i - 1] !== value) side(x, y, x, y + h);
      if (column === width - 1 || slice[i + 1] !== value) side(x + w, y, x + w, y + h);
      if (slice[i - width] !== value) side(x, y, x + w, y);
      if (slice[i + width] !== value) side(x, y + h, x + w, y + h);
    });
    return path;
  }

  // The region that is chosen, or else each class.
  function shownRegions() {
    const chosen = data.regions[byId("region").value];
    return chosen ? [chosen] : data.regions.slice(0, data.classCount);
  }

  // What to draw over a plane: outlines with a tint, or the errors as filled pixels.
  function marks(plane) {
    if (!byId("overlay").checked) return [];
    const region = data.regions[byId("region").value];
    const among = (slice, values) => slice.map((value) => (values ? values.includes(value) : value > 0));
    const ours = cut(labels[byId("method").value], plane);
    const truth = labels.truth && region?.truth_values !== null && cut(labels.truth, plane);
    if (truth && byId("errors").checked) {
      const found = among(ours, region?.labels), real = among(truth, region?.truth_values);
      const wrong = [found.map((value, i) => value > real[i]), real.map((value, i) => value > found[i])];
      return wrong.map((slice, i) => ({ path: trace(slice, plane, true), color: ERRORS[i] }));
    }
    const lines = shownRegions().map(({ labels: values, color }) => ({
      path: trace(among(ours, values), plane),
      tint: trace(among(ours, values), plane, true),
      color,
      width: 2.6,
    }));
    if (truth && byId("truth").checked)
      lines.push({ path: trace(region ? among(truth, region.truth_values) : truth, plane), color: "#fff", width: 1.2 });
    return lines;
  }

  function draw(plane) {
    plane.slider.value = at[plane.axis];
    plane.output.value = `${at[plane.axis] + 1} of ${shape[plane.axis]}`;
    const overlay = marks(plane), small = plane.small.getContext("2d");
    const image = small.createImageData(plane.small.width, plane.small.height);
    plane.canvases.forEach((canvas, channel) => {
      cut(scans[channel], plane).forEach((gray, i) => image.data.set([gray, gray, gray, 255], 4 * i));
      small.putImageData(image, 0, 0);
      const context = canvas.getContext("2d");
      context.drawImage(plane.small, 0, 0, canvas.width, canvas.height);
      const bolder = Math.max(1, 260 / (canvas.clientWidth || WIDTH)); // on a phone
      for (const { path, tint, color, width } of overlay) {
        Object.assign(context, { strokeStyle: color, lineWidth: width * bolder, lineCap: "round" });
        context.fillStyle = tint ? `${color}30` : color;
        if (tint) context.fill(tint);
        width ? context.stroke(path) : context.fill(path);
      }
    });
  }

  function drawAll() {
    const showsErrors = byId("errors").checked;
    byId("error-key").hidden = !showsErrors;
    byId("contour-key").hidden = showsErrors;
    for (const key of document.querySelectorAll("#contour-key [data-region]"))
      key.hidden = !shownRegions().includes(data.regions[key.dataset.region]);
    planes.forEach(draw);
  }

  function move(axis, index) {
    at[axis] = Math.max(0, Math.min(shape[axis] - 1, index));
  }

  function setUp(element, axis) {
    const [down, across] = [0, 1, 2].filter((other) => other !== axis);
    const height = Math.max(1, Math.round((WIDTH * shape[down] * spacing[down]) / (shape[across] * spacing[across])));
    const plane = {
      axis, down, across,
      pixel: [WIDTH / shape[across], height / shape[down]],
      slider: element.querySelector("input"),
      output: element.querySelector("output"),
      canvases: [...element.querySelectorAll("canvas")],
      small: Object.assign(document.createElement("canvas"), { width: shape[across], height: shape[down] }),
    };
    plane.slider.oninput = () => {
      active = plane;
      move(axis, +plane.slider.value);
      draw(plane);
    };
    element.onpointerenter = () => (active = plane);
    for (const canvas of plane.canvases) {
      Object.assign(canvas, { width: WIDTH, height });
      canvas.onclick = (event) => {
        move(down, Math.floor((1 - event.offsetY / canvas.clientHeight) * shape[down]));
        move(across, Math.floor((1 - event.offsetX / canvas.clientWidth) * shape[across]));
        drawAll();
      };
    }
    return plane;
  }

  const planes = [...document.querySelectorAll(".plane")].map(setUp);
  const scans = await Promise.all(data.scans.map(([, source]) => readScan(source)));
  const labels = {};
  for (const [name, text] of Object.entries(data.labels)) labels[name] = await readLabels(text);
  var active = planes[Math.max(0, shape.indexOf(1))];

  document.querySelector("#viewer .controls").onchange = drawAll;
  document.onkeydown = (event) => {
    if (event.target.matches("select, [type=range]") && event.key.startsWith("Arrow")) return;
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key.toLowerCase() === "o") return byId("overlay").click();
    // Up and down scroll the page, unless the pointer is over the pictures.
    const vertical = document.querySelector(".plane:hover") ? { ArrowDown: -1, ArrowUp: 1 } : {};
    const step = { ArrowLeft: -1, ArrowRight: 1, ...vertical }[event.key];
    if (!step) return;
    event.preventDefault();
    move(active.axis, at[active.axis] + step);
    draw(active);
  };
  drawAll();
  byId("viewer").dataset.ready = "true";
})();
