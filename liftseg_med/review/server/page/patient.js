// The patient who is shown. Their labels are what the server last sent, with this tab's later
// changes over them: so an edit shows at once, and one that is refused leaves no trace.

class Patient {
  static TOP_LEVEL = 65535;

  saved = null; // as describe_labels of answers.py
  local = []; // the changes that `saved` does not have
  drawn = []; // the shapes that were drawn on single slices, to interpolate between
  effect = null; // of the last scribble, as `effectOf` gives it
  #refreshing = Promise.resolve();

  static async load(id) {
    const described = await server.get("patient", { id });
    const patient = new Patient(id, described);
    const scans = Promise.all(described.channels.map(({ name }) => server.getScan(id, name)));
    [patient.scans] = await Promise.all([scans, patient.refresh()]);
    return patient;
  }

  constructor(id, described) {
    Object.assign(this, described, { id });
    this.head = new Head(described.shape, described.spacing, described.start);
    this.voxelMl = described.spacing.reduce((product, mm) => product * mm) / 1000;
    this.automatic = this.#volumeOf(described.automatic);
    this.sheetScribbles = this.#volumeOf(described.sheetScribbles);
    this.scribbles = this.#volumeOf([]);
    this.local = outbox.changes.filter((change) => change.id === id && change.frame === this.frame);
  }

  // Whether the labels may yet change by something other than an exact edit.
  get isAwaited() {
    return this.local.some(({ kind }) => kind !== "edits");
  }

  // Whether the server has a change of this tab that `saved` lacks.
  get isBehind() {
    return this.local.some((change) => !outbox.changes.includes(change));
  }

  get totalMl() {
    return this.saved.classMl.reduce((sum, ml) => sum + ml);
  }

  // Undefined if this patient's sequences do not tell it.
  classOf(label) {
    return this.classes.find(({ value }) => value === label);
  }

  add(fields) {
    const change = outbox.add({ id: this.id, frame: this.frame, ...fields });
    this.local.push(change);
    this.effect = null;
    this.#compose();
    return change;
  }

  forget(change) {
    this.local = this.local.filter((other) => other !== change);
    this.#compose();
  }

  // Fetch what is saved. Returns the changes of this tab that it has gained, and the labels before.
  // One at a time, so that no answer overtakes a later one.
  refresh() {
    const fetchSaved = () => this.#fetchSaved();
    return (this.#refreshing = this.#refreshing.then(fetchSaved, fetchSaved));
  }

  async #fetchSaved() {
    const sent = this.local.filter((change) => !outbox.changes.includes(change));
    this.saved = await server.get("labels", { id: this.id, frame: this.frame });
    const gained = this.local.filter((change) => sent.includes(change) || this.saved.keys.includes(change.key));
    const before = this.labels;
    this.local = this.local.filter((change) => !gained.includes(change));
    this.decidedMask = this.saved.decidedMask && this.#volumeOf(this.saved.decidedMask);
    this.#compose();
    return { gained, before };
  }

  async checksum() {
    const bytes = new Uint8Array(await crypto.subtle.digest("SHA-256", this.labels));
    return [...bytes].map((byte) => byte.toString(16).padStart(2, "0")).join("");
  }

  // How the labels differ from earlier ones. `map` holds 1 where a voxel was added, 2 where one was
  // removed, and 3 where its class changed; `ml` has their volumes, and `slices` counts the axial.
  effectOf(before) {
    const map = new Uint8Array(this.head.size);
    const ml = [0, 0, 0];
    const slices = new Set();
    for (const index of differences(before, this.labels)) {
      map[index] = !before[index] ? 1 : !this.labels[index] ? 2 : 3;
      ml[map[index] - 1] += this.voxelMl;
      slices.add(Math.floor(index / this.head.strides[0]));
    }
    return { map, ml, slices: slices.size };
  }

  // As text, with the digits that its 16 bits hold. See scans.py.
  intensityAt(index, channel) {
    const { lowest, step, isClipped } = this.channels[channel];
    const level = this.scans[channel][index];
    if (!level) return "–";
    const bound = !isClipped ? "" : level === 1 ? "≤" : level === Patient.TOP_LEVEL ? "≥" : "";
    return bound + (lowest + (level - 1) * step).toFixed(clamp(Math.floor(-Math.log10(step)), 0, 12));
  }

  #compose() {
    const [done, undone] = [[...this.saved.done], [...this.saved.undone]];
    for (const { kind, key, step } of this.local) {
      if (kind === "undo" || kind === "redo") {
        const [source, target] = kind === "undo" ? [done, undone] : [undone, done];
        if (source.at(-1) === step) target.push(source.pop());
      } else {
        done.push(key);
        undone.length = 0;
      }
    }
    const labels = this.#volumeOf(this.saved.labels); // anew, since others compare it with the last
    const scribbles = paintRuns(this.scribbles.fill(0), this.saved.scribbles);
    for (const { kind, runs } of this.local.filter(({ key }) => done.includes(key))) {
      if (kind === "edits") paintRuns(labels, runs, (value) => value % BACKGROUND);
      if (kind === "scribbles") paintRuns(scribbles, runs);
    }
    Object.assign(this, { labels, done, undone });
  }

  #volumeOf(runs) {
    return paintRuns(new Uint8Array(this.head.size), runs);
  }
}
