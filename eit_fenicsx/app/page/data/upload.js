// Bringing in files and folders, by a button or by dropping them on any screen.
import { make, makeBox, makeButton } from "../shell/elements.js";
import { formatCount } from "../shell/items.js";
import { showToast } from "../shell/messages.js";
import { makeAddress, request, requestJson } from "../shell/requests.js";
import { goTo } from "../shell/screens.js";
import { refreshStore } from "../shell/store.js";

/** @typedef {{name: string, file: File}} Given A file, and its path within what was given. */

const AT_ONCE = 4;
const SYSTEM_FILES = /\/(\.|__MACOSX\/|Thumbs\.db$|desktop\.ini$)/;

/**
 * Send one file. Unlike `fetch`, this tells how far it has come.
 * @param {string} path @param {File} file
 * @param {(bytes: number) => void} advance @param {AbortSignal} signal
 */
function sendFile(path, file, advance, signal) {
  const link = new XMLHttpRequest(), abort = () => link.abort();
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    signal.addEventListener("abort", abort);
    link.open("PUT", makeAddress(path));
    link.responseType = "json";
    link.upload.onprogress = ({ loaded }) => advance(loaded);
    link.onloadend = () => {
      signal.removeEventListener("abort", abort);
      const message = link.response?.error ?? `${file.name} could not be read. Choose it again.`;
      if (link.status === 200) resolve(null);
      else reject(signal.reason ?? new Error(message));
    };
    link.send(file);
  });
}

/** Send files, and show their progress meanwhile. @param {Given[]} given */
async function sendFiles(given) {
  const files = given.map(({ name, file }) => ({ name, size: file.size }));
  const batch = `api/uploads/${(await requestJson("api/uploads", { body: { files } })).id}`;
  const stopping = new AbortController(), { signal } = stopping, sent = files.map(() => 0);
  const label = `Bringing in ${formatCount(files.length, "file")}`;
  const max = files.reduce((sum, { size }) => sum + size, 1);
  const bar = make("progress", { max, value: 0, "aria-label": label });
  const cancel = makeButton("Cancel", () => stopping.abort(), { kind: "quiet" });
  const toast = makeBox("toast info uploading", makeBox("grow", label, bar), cancel);
  document.getElementById("toasts")?.append(toast);
  addEventListener("beforeunload", (event) => event.preventDefault(), { signal });
  const queue = given.entries();
  try {
    await Promise.all(Array.from({ length: AT_ONCE }, async () => {
      for (const [k, { file }] of queue) {
        await sendFile(`${batch}/${k}`, file, (bytes) => {
          bar.value += bytes - sent[k];
          sent[k] = bytes;
        }, signal);
      }
    }));
    cancel.disabled = true;
    return await requestJson(batch, { body: {} });
  } finally {
    stopping.abort();
    toast.remove();
    await request(batch, { method: "DELETE" });
  }
}

/** Bring in files, and go to what they have become. @param {Given[]} all */
async function bringIn(all) {
  const given = all.filter(({ name }) => !SYSTEM_FILES.test(name));
  if (!given.length) throw new Error("There are no files in that. Choose your data's own folder.");
  const from = location.hash, { data, setups, refused } = await sendFiles(given);
  await refreshStore();
  for (const message of refused) showToast(message, "bad");
  if (data.length && setups.length) showToast("The setup is kept among your rigs.", "good");
  if (from !== location.hash) return;
  if (data.length) goTo("data", ...(data.length === 1 ? data : []));
  else if (setups.length) goTo("rig", setups[0]);
}

/**
 * Make a button that asks for files or for a folder.
 * @param {string} label @param {{id: string, kind?: string, isFolder?: boolean}} options
 */
export function makeChooser(label, { id, kind, isFolder = false }) {
  const input = make("input", {
    type: "file", id, hidden: true, multiple: true, webkitdirectory: isFolder,
    async onchange() {
      const files = [...input.files ?? []];
      input.value = "";
      if (!files.length) return;
      await bringIn(files.map((file) => ({ name: file.webkitRelativePath || file.name, file })));
    },
  });
  const icon = isFolder ? "folder" : "upload";
  return makeBox("", makeButton(label, () => input.click(), { kind, icon }), input);
}

/** List what was dropped. @param {FileSystemEntry} entry @returns {Promise<Given[]>} */
async function listFiles(entry) {
  if (entry.isFile) {
    const own = /** @type {FileSystemFileEntry} */ (entry);
    const file = await new Promise((resolve, reject) => own.file(resolve, reject));
    return [{ name: entry.fullPath.slice(1), file }];
  }
  const reader = /** @type {FileSystemDirectoryEntry} */ (entry).createReader(), found = [];
  for (;;) { // a browser lists a folder in parts
    const part = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    if (!part.length) return found.flat();
    found.push(...await Promise.all(part.map(listFiles)));
  }
}

/** Take files that are dropped anywhere on the page. */
export function acceptDrops() {
  /** @param {DragEvent} event @param {boolean} isOver */
  function follow(event, isOver) {
    const hasFiles = Boolean(event.dataTransfer?.types.includes("Files"));
    if (hasFiles) event.preventDefault();
    document.body.classList.toggle("dropping", hasFiles && isOver);
    return hasFiles;
  }
  addEventListener("dragover", (event) => follow(event, true));
  addEventListener("dragleave", (event) => follow(event, event.relatedTarget !== null));
  addEventListener("drop", async (event) => {
    if (!follow(event, false)) return;
    const lists = [...event.dataTransfer?.items ?? []].map((item) => {
      const entry = item.webkitGetAsEntry(), file = item.getAsFile();
      if (entry?.isDirectory) return listFiles(entry);
      return file ? [{ name: file.name, file }] : [];
    });
    await bringIn((await Promise.all(lists)).flat());
  });
}
