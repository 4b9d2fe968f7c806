// Talking to review/server.py. Changes are saved one after another, in the order they were made.

// The server has answered, and said no. Trying again would not help.
class Refusal extends Error {}

class Connection {
  static RETRY_MS = 2000;

  #token = new URLSearchParams(location.search).get("token");
  #lastSave = Promise.resolve();
  unsaved = 0;
  trouble = ""; // why the change that is next has not been saved yet
  onChange = () => {};

  async #ask(path, options) {
    const response = await fetch(`/api/${path}`, { ...options, headers: { "X-Token": this.#token } });
    if (response.ok) return response;
    const cause = await response.text();
    throw response.status === 503 ? new Error(cause) : new Refusal(cause);
  }

  async get(path, query = {}) {
    return (await this.#ask(`${path}?${new URLSearchParams(query)}`)).json();
  }

  async getScan(id, channel) {
    const response = await this.#ask(`scan?${new URLSearchParams({ id, channel })}`);
    return new Uint16Array(await inflate(await response.arrayBuffer()));
  }

  // `message` is called when its turn has come, so that it can use the answers to earlier ones.
  // While the server or its disk is away, the change waits.
  save(path, message, onSaved = () => {}) {
    this.unsaved++;
    this.onChange();
    const saving = this.#lastSave.then(async () => onSaved(await this.#post(path, message())));
    this.#lastSave = saving
      .catch(() => {})
      .then(() => {
        this.unsaved--;
        this.onChange();
      });
    return this.#lastSave.then(() => saving);
  }

  async allSaved() {
    while (this.unsaved) await this.#lastSave;
  }

  async #post(path, message) {
    for (;;) {
      try {
        const response = await this.#ask(path, { method: "POST", body: JSON.stringify(message) });
        return await response.json();
      } catch (error) {
        if (error instanceof Refusal) throw error;
        this.trouble = error instanceof TypeError ? "The server does not answer." : error.message;
        this.onChange();
        await new Promise((resume) => setTimeout(resume, Connection.RETRY_MS));
      } finally {
        this.trouble = "";
      }
    }
  }
}
