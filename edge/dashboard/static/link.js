// The connection to the server, and whether what it last sent is still fresh.

const STALE_AFTER_MS = 600;
const RETRY_AFTER_MS = 1000;
const GIVE_UP_AFTER_MS = 5000;
// Lets the estimate of the clocks' offset follow their drift.
const DRIFT_MS_PER_FRAME = 0.05;

export class Link {
  constructor({ onAbout, onFrame, onStale }) {
    Object.assign(this, { onAbout, onFrame, onStale });
    this.fresh = false;
    this.madeMs = performance.now();
    this.connect();
    setInterval(() => this.watch(), 100);
  }

  connect() {
    const socket = (this.socket = new WebSocket(`ws://${location.host}/live${location.search}`));
    this.offsetMs = Infinity;
    this.heardMs = performance.now();
    socket.onmessage = (event) => this.receive(socket, JSON.parse(event.data));
    socket.onclose = () => {
      this.goStale();
      setTimeout(() => this.connect(), RETRY_AFTER_MS);
    };
  }

  receive(socket, message) {
    this.heardMs = performance.now();
    if (message.about) return this.onAbout(message.about);
    // The quickest frame so far sets the offset, so one that was held up shows its age.
    const stampMs = message.stamp_s * 1000;
    this.offsetMs = Math.min(this.offsetMs + DRIFT_MS_PER_FRAME, this.heardMs - stampMs);
    this.madeMs = stampMs + this.offsetMs;
    // A hidden or frozen page gets no animation frames, so its heartbeat stops by itself.
    requestAnimationFrame(() => {
      if (socket !== this.socket) return;
      this.fresh = true;
      document.body.classList.remove("stale");
      this.onFrame(message);
      this.watch();
      this.send("drawn");
    });
  }

  watch() {
    const now = performance.now();
    const open = this.socket.readyState === WebSocket.OPEN;
    if (!open || now - this.madeMs > STALE_AFTER_MS) this.goStale();
    // A network that vanished closes nothing, so a silent connection is given up.
    if (open && !document.hidden && now - this.heardMs > GIVE_UP_AFTER_MS) {
      this.socket.onclose = this.socket.onmessage = null;
      this.socket.close();
      this.connect();
    }
  }

  goStale() {
    this.fresh = false;
    document.body.classList.add("stale");
    this.onStale(this.socket.readyState === WebSocket.OPEN);
  }

  send(word, name = "") {
    if (this.socket.readyState === WebSocket.OPEN) this.socket.send(`${word} ${name}`);
  }

  // By two ways at once. The promise says whether the second got through.
  stop() {
    this.send("stop");
    const sent = fetch(`/stop${location.search}`, { method: "POST", keepalive: true });
    return sent.then((response) => response.ok, () => false);
  }
}
