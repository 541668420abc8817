// The connection to the scope's server. It mends itself, and rests while the page is hidden.

const PATIENCE_MS = 5000;
const ROLL_CALL_MS = 10000;

export class Link {
  #events;
  #heard = 0;
  #profiled = -Infinity;
  #asked = -Infinity;
  #asking = false;
  /** The last answer to the question of which streams there are; null if there was none. */
  #rollCall;
  #cell = null;
  stream = null;
  /** Whether to go on while the page is hidden. */
  staysAwake = false;

  constructor({ onMessage, onStreams }) {
    Object.assign(this, { onMessage, onStreams });
    setInterval(() => this.#mend(), 1000);
    document.addEventListener("visibilitychange", () => this.#mend());
    this.#mend();
  }

  watch(stream) {
    this.stream = stream;
    this.#profiled = -Infinity;
    this.askForCell(null);
  }

  askForCell(cell) {
    this.#cell = cell;
    this.#close();
    this.#mend();
  }

  /** Why nothing comes, as a state and a sentence; null while all is well. */
  get trouble() {
    if (performance.now() - this.#profiled < PATIENCE_MS / 2) return null;
    if (this.#rollCall === null) return ["offline", "The scope's server does not answer"];
    const { problem, streams, source } = this.#rollCall ?? {};
    if (problem) return ["no service", problem];
    if (!streams || streams.includes(this.stream)) return ["connecting", "Connecting"];
    const whose = streams.length ? ` of the stream ${this.stream}` : "";
    return ["no feed", `The service at ${source} has had no pulses${whose}`];
  }

  #mend() {
    const now = performance.now();
    const rests = document.hidden && !this.staysAwake;
    if (rests || now - this.#heard > PATIENCE_MS) this.#close();
    if (rests) return;
    if (this.stream && !this.#events) this.#open();
    if (!this.#asking && (this.trouble || now - this.#asked > ROLL_CALL_MS)) this.#askForStreams();
  }

  #open() {
    this.#heard = performance.now();
    const query = new URLSearchParams({ stream: this.stream, cell: this.#cell ?? "" });
    this.#events = new EventSource(`events?${query}`);
    this.#events.onerror = () => this.#close();
    this.#events.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      this.#heard = performance.now();
      if (message.kind === "profiles") this.#profiled = this.#heard;
      if (message.kind !== "heartbeat") this.onMessage(message);
    };
  }

  #close() {
    this.#events?.close();
    this.#events = null;
  }

  async #askForStreams() {
    this.#asking = true;
    try {
      const answer = await fetch("streams", { signal: AbortSignal.timeout(2 * PATIENCE_MS) });
      this.#rollCall = await answer.json();
    } catch {
      this.#rollCall = null;
    }
    if (this.#rollCall) this.onStreams(this.#rollCall.streams);
    this.#asked = performance.now();
    this.#asking = false;
  }
}
