// What data, setups and results have in common on the page: a name, a date, and removal.
import { make, makeButton, makeEmpty, makeHeader, makeIcon } from "./elements.js";
import { askFirst, askForName } from "./messages.js";
import { request } from "./requests.js";
import { goTo } from "./screens.js";
import { refreshStore } from "./store.js";

/** @typedef {"data" | "setups" | "results"} Kind */
/** @typedef {{id: string, name: string}} Item */

/** Write a time as one would say it: today's without its date. @param {number} seconds */
export function formatDate(seconds) {
  const date = new Date(1000 * seconds);
  const isToday = date.toDateString() === new Date().toDateString();
  return date.toLocaleString([], { dateStyle: isToday ? undefined : "medium", timeStyle: "short" });
}

/** Write a count and its noun, as in "1 frame". @param {number} count @param {string} noun */
export function formatCount(count, noun) {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

/** Join those parts of a description that there are. @param {...unknown} parts */
export function joinParts(...parts) {
  return parts.filter(Boolean).join(" · ");
}

/** @param {string} tone @param {string} text */
export function makeBadge(tone, text) {
  return make("span", { className: `badge ${tone}` }, text);
}

/** Make a link that looks like a button. @param {string} label @param {string} href */
export function makeDownload(label, href, className = "") {
  return make("a", { className: `button ${className}`, href, download: "" },
    makeIcon("download"), label);
}

/** @param {string} screen @param {string} label */
export function makeWayBack(screen, label) {
  return make("a", { className: "back", href: `#/${screen}` }, makeIcon("back"), label);
}

/** Say that an address leads to something that has been removed. @param {string} screen */
export function explainAbsence(screen) {
  return [makeHeader("Not here", ""), makeEmpty("remove", "This has been removed",
    "It is no longer in the work folder.",
    makeButton("See what there is", () => goTo(screen), { kind: "primary" }))];
}

/** @param {Kind} kind @param {Item} item */
export function makeRenameButton(kind, item) {
  return makeButton("Rename", async () => {
    const name = await askForName("Rename", item.name);
    if (name) await request(`api/${kind}/${item.id}`, { method: "PATCH", body: { name } });
  }, { kind: "quiet", icon: "edit", id: "rename" });
}

/**
 * @param {Kind} kind @param {Item} item
 * @param {string} consequence @param {string} screen Where to go afterwards.
 */
export function makeRemoveButton(kind, item, consequence, screen) {
  return makeButton("Remove", async () => {
    if (!await askFirst(`Remove “${item.name}”?`, consequence, "Remove")) return;
    await request(`api/${kind}/${item.id}`, { method: "DELETE" });
    await refreshStore();
    goTo(screen);
  }, { kind: "quiet", icon: "remove", id: "remove" });
}
