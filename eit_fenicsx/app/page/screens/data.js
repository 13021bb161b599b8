// The first screen: bring in data, pick up earlier ones, or try an example.
import { showData } from "../data/detail.js";
import { makeExamples } from "../data/examples.js";
import { describeData, judgeData } from "../data/facts.js";
import { acceptDrops, makeChooser } from "../data/upload.js";
import { fill, make, makeBox, makeCard, makeHeader, makeIcon } from "../shell/elements.js";
import { formatDate, joinParts, makeBadge } from "../shell/items.js";
import { registerScreen } from "../shell/screens.js";
import { store, watchPart } from "../shell/store.js";

/** @param {import("../shell/store.js").Data} item */
function makeRow(item) {
  const [tone, word] = judgeData(item);
  return make("a", { className: "line", href: `#/data/${item.id}`, id: `data-${item.id}` },
    makeIcon(item.facts?.frames > 1 ? "live" : "file"),
    make("span", { className: "grow" }, make("b", {}, item.name),
      make("small", {}, joinParts(describeData(item), formatDate(item.created)))),
    makeBadge(tone, word));
}

function makeDropZone() {
  return makeBox("drop", makeIcon("upload"),
    makeBox("grow", make("h2", {}, "Drop files or a folder here"), make("p", { className: "hint" },
      "CSV, Excel, MATLAB, NumPy, serial logs, Sciospec, Dräger, Sentec, Goe-MF and more. "
      + "The format is detected.")),
    makeBox("row", makeChooser("Choose files", { id: "files", kind: "primary" }),
      makeChooser("Choose a folder", { id: "folder", isFolder: true })));
}

/** @param {import("../shell/screens.js").Visit} visit */
async function showAll({ root, signal }) {
  const rows = makeBox("rows"), list = makeCard("Your data", rows), drop = makeDropZone();
  root.append(makeHeader("Data", "Bring in your measurements, or start from a simulated example."),
    drop, list);
  watchPart(() => store.data, (items) => {
    list.hidden = !items.length;
    drop.classList.toggle("first", !items.length);
    fill(rows, ...items.map(makeRow));
  }, signal);
  root.append(make("h2", { className: "section" }, "Try an example"), await makeExamples(),
    make("p", { className: "hint where" }, "Copies of your files, your rigs and your results are "
      + "kept in ", make("code", {}, store.folder)));
}

acceptDrops();
registerScreen({ name: "data", title: "Data", icon: "data", order: 10,
  show: (visit) => (visit.path[0] ? showData(visit) : showAll(visit)) });
