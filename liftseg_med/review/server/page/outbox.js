// The changes and notes that are not on the disk yet. They are sent in the order in which they were
// made, and wait in the browser's storage, which outlasts a reload. Each has a key, by which the
// server applies it once, however many tabs send it.

class Outbox {
  static HANDOVER = "#unsaved=";
  static LONGEST_ADDRESS = 1_000_000; // that browsers open

  changes = []; // as Change and Note of messages.py
  obstacle = ""; // why some could not be saved at the last try
  hasStrays = false; // whether some were handed over that are of another folder
  onChange = () => {};
  onRefused = () => {};

  #unstored = new Set();
  #sending = null;
  #lastTime = 0;

  constructor() {
    this.#takeHandover();
    const prefix = Outbox.#nameOf({ folder: FOLDER, key: "" });
    const stored = Object.entries(Outbox.#storage ?? {}).filter(([name]) => name.startsWith(prefix));
    const all = [...stored.map(([, text]) => JSON.parse(text)), ...this.#unstored];
    this.changes = all.filter(({ folder }) => folder === FOLDER).sort((a, b) => (a.key < b.key ? -1 : 1));
    addEventListener("storage", ({ key: name, newValue }) => {
      const sentByOtherTab = newValue === null && this.changes.find((one) => Outbox.#nameOf(one) === name);
      if (sentByOtherTab) this.#drop(sentByOtherTab);
    });
  }

  // Whether all of them would outlast this tab.
  get isStored() {
    return !this.changes.some((change) => this.#unstored.has(change));
  }

  add(fields) {
    this.#lastTime = Math.max(Date.now(), this.#lastTime + 1);
    const key = `${this.#lastTime.toString(36)}-${Math.random().toString(36).slice(2, 8)}`;
    const change = { ...fields, key, folder: FOLDER };
    this.changes.push(change);
    this.#store(change);
    this.send();
    return change;
  }

  // Resolves once each is saved or refused, or has to wait.
  send() {
    this.#sending ??= this.#sendAll().finally(() => {
      this.#sending = null;
      this.onChange();
    });
    return this.#sending;
  }

  // Another port has another storage, so the changes travel in the address.
  handOverTo(address) {
    const target = `${address.origin}/${address.search}${Outbox.HANDOVER}${encodeURIComponent(JSON.stringify(this.changes))}`;
    if (target.length > Outbox.LONGEST_ADDRESS) throw new Error(`Too much is unsaved to move it. Use --port ${location.port}.`);
    window.onbeforeunload = null;
    location.assign(target);
  }

  // A patient whose change has to wait holds up no other.
  async #sendAll() {
    const waiting = new Set();
    let obstacle = "";
    for (let change; (change = this.changes.find(({ id }) => !waiting.has(id))); ) {
      try {
        await server.post(change.kind === "note" ? "note" : "change", change);
        this.#drop(change);
      } catch (error) {
        if (error instanceof Refusal) {
          this.onRefused(change, error.message);
          this.#drop(change);
        } else {
          waiting.add(change.id);
          obstacle = error.message;
        }
      }
    }
    this.obstacle = obstacle;
  }

  #takeHandover() {
    if (!location.hash.startsWith(Outbox.HANDOVER)) return;
    const changes = JSON.parse(decodeURIComponent(location.hash.slice(Outbox.HANDOVER.length)));
    changes.forEach((change) => this.#store(change));
    this.hasStrays = changes.some(({ folder }) => folder !== FOLDER);
    history.replaceState(null, "", `#${encodeURIComponent(changes.at(-1)?.id ?? "")}`);
  }

  #store(change) {
    try {
      Outbox.#storage.setItem(Outbox.#nameOf(change), JSON.stringify(change));
    } catch {
      this.#unstored.add(change); // the storage is full, or switched off
    }
  }

  #drop(change) {
    this.changes = this.changes.filter((other) => other !== change);
    this.#unstored.delete(change);
    Outbox.#storage?.removeItem(Outbox.#nameOf(change));
    this.onChange();
  }

  static #nameOf = ({ folder, key }) => `unsaved ${folder} ${key}`;

  static get #storage() {
    try {
      return localStorage;
    } catch {
      return null;
    }
  }
}

const outbox = new Outbox();
