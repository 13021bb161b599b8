// All the results, and news of a job that ends while another screen is shown.
import { TASKS } from "../analyse/tasks.js";
import { showResult } from "../results/detail.js";
import { isUnfinished, judgeResult } from "../results/status.js";
import {
  fill, make, makeBox, makeButton, makeCard, makeEmpty, makeHeader, makeIcon,
} from "../shell/elements.js";
import { formatDate, makeBadge } from "../shell/items.js";
import { showToast } from "../shell/messages.js";
import { locateFile } from "../shell/requests.js";
import { goTo, registerScreen } from "../shell/screens.js";
import { store, watchPart, watchStore } from "../shell/store.js";

/** @param {import("../shell/store.js").Result} result */
function makeTile(result) {
  const { id, name, task, files } = result;
  const figure = files.find((file) => file.endsWith(".png"));
  const sign = isUnfinished(result) ? makeBox("spinner") : makeIcon(TASKS[task].icon);
  return make("a", { className: "tile", href: `#/results/${id}`, id: `result-${id}` },
    makeBox(figure ? "thumbnail" : "thumbnail blank", figure
      ? make("img", { src: locateFile("results", id, figure), alt: "", loading: "lazy" }) : sign),
    make("span", {}, make("b", {}, name), make("span", { className: "row apart" },
      make("small", {}, formatDate(result.created)), makeBadge(...judgeResult(result)))));
}

/** @param {import("../shell/screens.js").Visit} visit */
function showAll({ root, signal }) {
  const body = makeBox("stack");
  root.append(makeHeader("Results", "Each is kept with the command that reproduces it."), body);
  watchPart(() => store.results.map(({ id, name, state }) => [id, name, state]), ({ length }) => {
    if (length) return fill(body, makeBox("gallery", ...store.results.map(makeTile)));
    return fill(body, makeCard("", makeEmpty("results", "There are no results yet",
      "Images, fits and reports appear here, and stay until you remove them.",
      makeButton("Analyse data", () => goTo("analyse"), { kind: "primary" }))));
  }, signal);
}

let unfinished = new Set();
watchStore(() => {
  for (const result of store.results.filter((job) => unfinished.has(job.id))) {
    if (isUnfinished(result) || location.hash.startsWith("#/results")) continue;
    const [tone, word] = judgeResult(result);
    showToast(`${result.name}. ${word}.`, tone,
      make("a", { href: `#/results/${result.id}` }, "Open"));
  }
  unfinished = new Set(store.results.filter(isUnfinished).map(({ id }) => id));
  document.body.classList.toggle("working", unfinished.size > 0);
});

registerScreen({ name: "results", title: "Results", icon: "results", order: 40,
  show: (visit) => (visit.path[0] ? showResult(visit) : showAll(visit)) });
