// Choosing a request's data and rig.
import { describeData, hasFrames } from "../data/facts.js";
import { makeSetupSelect } from "../shell/choosers.js";
import { make, makeBox, makeField, makeSelect } from "../shell/elements.js";
import { store } from "../shell/store.js";
import { suggestRequest } from "./request.js";
import { TASKS } from "./tasks.js";

/** @typedef {import("./request.js").Request} Request */

/**
 * Make the choice of one file. What was set for the earlier file stays, if the two are alike.
 * @param {Request} request @param {() => void} redraw
 */
function makeFileSelect(request, redraw) {
  const items = store.data.filter(hasFrames);
  const [chosen] = items.filter(({ id }) => id === request.data[0]);
  const select = makeSelect(items.map(({ id, name }) => [id, name]), chosen.id, (id) => {
    const [next] = items.filter((item) => item.id === id);
    const { setup, options } = suggestRequest(next);
    const isAlike = ["format", "values"].every((key) => next.facts?.[key] === chosen.facts?.[key]);
    const isKept = isAlike && !next.suggestion && !chosen.suggestion;
    Object.assign(request, { data: [id] }, isKept ? {} : { setup, options });
    redraw();
  });
  select.id = "data";
  return makeField("Data", select, describeData(chosen));
}

/** Make the choice of several files. @param {Request} request @param {() => void} redraw */
function makeFileList(request, redraw) {
  const items = store.data.filter((item) => hasFrames(item)
    && (item.facts?.frames > 1 || request.data.includes(item.id))).reverse();
  return make("fieldset", { className: "wide" },
    make("legend", {}, "Recordings, in the order in which you tick them"),
    makeBox("ticks", ...items.map(({ id, name }) => {
      const place = request.data.indexOf(id) + 1;
      return make("label", { className: "check" },
        make("input", { type: "checkbox", id: `tick-${id}`, checked: place > 0, onchange() {
          request.data = place ? request.data.filter((other) => other !== id)
            : [...request.data, id];
          redraw();
        } }), name, place > 0 && make("span", { className: "badge info" }, `${place}`));
    })));
}

/** Make the fields of the data and the rig. @param {Request} request @param {() => void} redraw */
export function makeInputs(request, redraw) {
  const { isChest, takesSeveral } = TASKS[request.task];
  const select = makeSetupSelect(request.setup, (setup) => {
    request.setup = setup;
    redraw();
  }, (facts) => !isChest || Boolean(facts.anatomy));
  if (select.value !== request.setup) select.value = isChest ? "adult" : "paper";
  request.setup = select.value;
  select.id = "setup";
  const isAssumed = request.setup === "paper";
  const hint = make("span", {}, isAssumed && "Sizes are relative to its radius. ",
    make("a", { href: `#/rig/${request.setup}` }, isAssumed ? "Describe yours" : "See or edit it"));
  return [(takesSeveral ? makeFileList : makeFileSelect)(request, redraw),
    makeField(isChest ? "Chest and belt" : "Rig", select, hint)];
}
