// Describe a rig beside a drawing of it, and keep it as a setup file.
import { makeChooser } from "../data/upload.js";
import { FIRST_RIG } from "../rig/bodies.js";
import { showForm } from "../rig/form.js";
import { Preview } from "../rig/preview.js";
import { formatSetup } from "../rig/toml.js";
import { makeSetupSelect, nameSetup } from "../shell/choosers.js";
import {
  fill, make, makeBox, makeButton, makeCard, makeField, makeHeader, makeNotice, makeSegments,
} from "../shell/elements.js";
import { explainAbsence, makeDownload, makeRemoveButton } from "../shell/items.js";
import { showToast } from "../shell/messages.js";
import { locateFile, requestJson } from "../shell/requests.js";
import { goTo, registerScreen } from "../shell/screens.js";
import { recall, refreshStore, remember, store } from "../shell/store.js";

const TABLES = ["domain", "electrodes", "protocol"];

/**
 * @typedef {object} Draft What is being edited. It outlives a reload.
 * @property {string} name
 * @property {string | null} text An EIDORS model has none.
 */

/** Make the first text of a rig whose body is a mesh among the data. @param {string} id */
function describeMeshRig(id) {
  const item = store.data.find((other) => other.id === id);
  const text = FIRST_RIG.replace(/shape =[^[]*/,
    () => `shape = "mesh"\nfile = ${JSON.stringify(item?.file ?? "")}\n\n`);
  const isTagged = item?.facts?.electrodes > 0;
  return isTagged ? text.replace(/(count|width|first_angle|direction) =.*\n/g, "") : text;
}

/** Fetch a rig as it was kept. @param {string[]} path @returns {Promise<Draft>} */
async function fetchOriginal([base, data]) {
  if (base === "new") return { name: "My rig", text: FIRST_RIG };
  if (base === "mesh") return { name: "My rig", text: describeMeshRig(data) };
  const { text } = await requestJson(`api/setups/${base}`), isOwn = /^\d/.test(base);
  // A preset's remarks would not be true of a rig that was made from it.
  return isOwn ? { name: nameSetup(base) ?? "", text }
    : { name: `${nameSetup(base)}, my copy`, text: text.replace(/^(#.*\n)*/, "") };
}

/**
 * Make the editor, as a form or as text.
 * @param {Draft} draft @param {Preview} preview @param {() => void} changed
 */
async function makeEditor(draft, preview, changed) {
  const body = makeBox("stack");
  /** @param {string} mode */
  async function show(mode) {
    remember("rig-mode", mode);
    if (mode === "text") {
      const area = make("textarea", { id: "rig-text", rows: 20, spellcheck: false,
        value: draft.text ?? "", "aria-label": "The setup file", oninput() {
          draft.text = area.value;
          changed();
        } });
      return fill(body, area, make("p", { className: "hint" }, "TOML, in m and A. A file that it "
        + "names is taken from your data. The form keeps only the remarks at the top."));
    }
    const text = draft.text?.trim() ? draft.text : "#";
    const { tables } = await requestJson("api/drafts/tables", { body: { text } });
    if (recall("rig-mode", mode) !== mode) return undefined;
    if (!TABLES.every((key) => tables?.[key]?.constructor === Object)) {
      return fill(body, makeNotice("fair", "The form cannot show this setup. Edit its text."));
    }
    return showForm(body, { tables, getFacts: () => preview.facts, changed() {
      draft.text = formatSetup(tables, draft.text ?? "");
      changed();
    } });
  }
  const mode = recall("rig-mode", "form");
  await show(mode);
  const modes = makeSegments("Edit as", [["form", "Form"], ["text", "Text"]], mode, show);
  modes.id = "rig-mode";
  const name = make("input", { id: "rig-name", value: draft.name, maxLength: 200, oninput() {
    draft.name = name.value;
    changed();
  } });
  return makeCard("", makeBox("rig-title", makeField("Name", name), modes), body);
}

/** Make the choice of what to edit. @param {string} base */
function makeOpener(base) {
  const select = makeSetupSelect(base, (id) => goTo("rig", id));
  select.prepend(new Option("A new rig", "new"));
  select.value = nameSetup(base) ? base : "new";
  Object.assign(select, { id: "rig-base", ariaLabel: "The rig to show" });
  return select;
}

/** @param {string} base @param {Draft} draft @param {string} key */
async function saveRig(base, draft, key) {
  const { id } = await requestJson("api/setups", { body: { ...draft, base } });
  remember(key, null);
  const request = recall("request", { setup: "" });
  if (request.setup) remember("request", { ...request, setup: id });
  await refreshStore();
  showToast(`“${draft.name}” is saved.`, "good", make("a", { href: "#/analyse" }, "Analyse"));
  goTo("rig", id);
}

/** @param {import("../shell/screens.js").Visit} visit */
async function showRig({ root, path: given, signal }) {
  const last = recall("setup", ""), path = given[0] ? given : [nameSetup(last) ? last : "new"];
  const [base] = path, own = store.setups.find(({ id }) => id === base);
  if (nameSetup(base)) remember("setup", base);
  else if (base !== "new" && base !== "mesh") return fill(root, ...explainAbsence("rig"));
  const key = `rig:${path.join("/")}`, original = await fetchOriginal(path);
  const draft = recall(key, { ...original }), preview = new Preview(signal);
  const save = makeButton("Save rig", () => saveRig(base, draft, key),
    { kind: "primary", id: "save" });
  const undo = makeButton("Undo changes", () => {
    remember(key, null);
    goTo("rig", ...path);
  }, { kind: "quiet", id: "undo" });
  const kept = makeBox("row", ...(own ? [makeRemoveButton("setups", own,
    "The commands of results that used it will no longer run.", "rig"),
  makeDownload("Download", locateFile("setups", own.id, own.file), "quiet")] : []));
  /** @type {string | null | undefined} */
  let drawn;

  function changed() {
    const isChanged = draft.name !== original.name || draft.text !== original.text;
    undo.hidden = !(kept.hidden = isChanged);
    save.disabled = Boolean(own) && !isChanged;
    if (drawn !== draft.text) {
      if (draft.text === null) preview.follow(`api/setups/${base}/drawing`);
      else preview.follow("api/drafts/drawing", { text: draft.text, base });
    }
    drawn = draft.text;
    remember(key, isChanged ? draft : null);
  }

  changed();
  const editor = draft.text === null
    ? makeCard("An EIDORS model", "It gives the mesh, the electrodes and the patterns as they are.")
    : await makeEditor(draft, preview, changed);
  return fill(root, makeHeader("Rig", "The body, its electrodes and the protocol.", kept, undo,
    makeOpener(base), makeChooser("Open a file", { id: "rig-file" }), save),
  makeBox("rig", preview.element, editor));
}

registerScreen({ name: "rig", title: "Rig", icon: "rig", order: 20, show: showRig });
