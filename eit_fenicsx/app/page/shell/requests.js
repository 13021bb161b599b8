// Talking to the server. A path is relative to the app, as in "api/items".

const BASE = new URL("../../../../", import.meta.url); // which ends in the token

/** Give a path its whole address. @param {string} path */
export function makeAddress(path) {
  return new URL(path, BASE).href;
}

/**
 * Give the address of an item's file. A result's pictures and report are shown, unless `isSaved`.
 * @param {"data" | "setups" | "results"} kind @param {string} id @param {string} name
 */
export function locateFile(kind, id, name, isSaved = false) {
  return makeAddress(`files/${kind}/${id}/${encodeURIComponent(name)}${isSaved ? "?save" : ""}`);
}

/**
 * @typedef {object} Options
 * @property {unknown} [body] Sent as JSON. With one, the method is POST unless another is given.
 * @property {string} [method]
 * @property {AbortSignal} [signal]
 */

/**
 * Make a request. A refusal throws an Error with the server's message.
 * @param {string} path @param {Options} options
 */
export async function request(path, { body, method, signal } = {}) {
  const sent = body === undefined ? { method } : { method: method ?? "POST",
    body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  const answer = await fetch(makeAddress(path), { ...sent, signal }).catch((error) => {
    throw signal?.aborted ? error : new Error("The app does not answer. Is it still running?");
  });
  if (answer.ok) return answer;
  const refusal = await answer.json().catch(() => ({}));
  throw new Error(refusal.error ?? `The app refused this, with status ${answer.status}.`);
}

/** @param {string} path @param {Options} options @returns {Promise<any>} */
export async function requestJson(path, options = {}) {
  return (await request(path, options)).json();
}

/**
 * Open a socket, which `signal` closes. `receive` is given parsed JSON, or an ArrayBuffer.
 * What is sent before the socket has opened waits for it.
 * @param {string} path @param {(message: any) => void} receive @param {AbortSignal} [signal]
 */
export function openSocket(path, receive, signal) {
  const socket = new WebSocket(makeAddress(path).replace(/^http/, "ws"));
  socket.binaryType = "arraybuffer";
  socket.addEventListener("message", ({ data }) => (
    receive(typeof data === "string" ? JSON.parse(data) : data)));
  signal?.addEventListener("abort", () => socket.close());
  /** @param {object} message */
  function send(message) {
    const write = () => socket.send(JSON.stringify(message));
    if (socket.readyState === WebSocket.CONNECTING) socket.addEventListener("open", write);
    else if (socket.readyState === WebSocket.OPEN) write();
  }
  return { socket, send };
}
