// The request that is being filled in, and what suits a file.
import { nameSetup } from "../shell/choosers.js";
import { goTo } from "../shell/screens.js";
import { recall, remember, store } from "../shell/store.js";

/**
 * @typedef {object} Request
 * @property {string} task
 * @property {string[]} data
 * @property {string} setup
 * @property {Record<string, any>} options
 */

const BEDSIDE = /^(Goe-MF$|Dräger|Swisstom|Sentec|Carefusion|Sheffield|eit-fenicsx pixels)/;

/** Find the user's rig that has a file's electrodes. @param {Record<string, any>} facts */
function findOwnRig({ protocol, values }) {
  const suitable = store.setups.filter(({ facts, is_example: isExample }) => !isExample && (
    protocol?.electrodes ? facts.electrodes === protocol.electrodes : facts.values === values));
  return suitable.find(({ id }) => id === recall("setup", ""))?.id;
}

/**
 * Suggest a task, a rig and options for a file.
 * @param {import("../shell/store.js").Data} item @returns {Request}
 */
export function suggestRequest({ id, facts = {}, suggestion = {}, reading }) {
  const isChest = BEDSIDE.test(facts.format) && facts.frames > 1;
  const preset = /^(KIT4|KTC2023)$/.test(facts.format) ? facts.format.toLowerCase() : undefined;
  const setup = [suggestion.setup, preset, findOwnRig(facts)].find((key) => key && nameSetup(key));
  return {
    task: suggestion.task ?? (isChest ? "lungs" : "image"),
    data: [id],
    setup: setup ?? (isChest ? "adult" : "paper"),
    options: { ...suggestion.options, ...reading },
  };
}

/** Go to the form, filled in with a request. @param {Record<string, any>} request */
export function prepareRequest(request) {
  remember("request", request);
  goTo("analyse");
}
