// The fields of the simulated tank: the chosen object, the liquid and the noise.
import { fill, make, makeBox, makeButton, makeField, makeSegments } from "../shell/elements.js";

/** @typedef {import("./objects.js").Objects} Objects */

// As in views/scene.py.
const MOST_OBJECTS = 8;

/**
 * Make a field for a number, which may be typed with a decimal comma.
 * @param {string} id @param {string} label @param {() => number | undefined} read
 * @param {(value: number) => void} write
 * @param {[(value: number) => boolean, string]} rule a test, and what to say if it fails
 */
function makeNumber(id, label, read, write, [isAllowed, advice] = [() => true, "Type a number."]) {
  const input = make("input", { id: `tank-${id}`, autocomplete: "off", spellcheck: false });
  const warning = make("small", { className: "refusal", role: "alert" });
  let shown = NaN;
  /** Show the value if it has changed, so that nothing is replaced while it is being typed. */
  const update = (isForced = false) => {
    if (!isForced && Object.is(shown, read() ?? NaN)) return;
    shown = read() ?? NaN;
    [input.value, input.ariaInvalid, warning.textContent] = [`${read() ?? ""}`, null, ""];
  };
  input.addEventListener("change", () => {
    const value = Number(input.value.trim().replace(",", ".").replace("−", "-") || NaN);
    if (Number.isFinite(value) && isAllowed(value)) {
      write(value);
      update(true);
    } else [input.ariaInvalid, warning.textContent] = ["true", advice];
  });
  const element = makeField(label, input);
  element.append(warning);
  return { element, update };
}

/** @type {[(value: number) => boolean, string]} */
const POSITIVE = [(value) => value > 0, "Type a number above 0."];

/** Make the fields of the chosen object. @param {Objects} objects */
function makeObjectFields(objects) {
  const { scene, onChange } = objects, getItem = () => scene.objects[scene.chosen];
  /** @param {"x" | "y" | "z" | "r" | "sigma"} name @param {string} label */
  const makeOwn = (name, label) => makeNumber(name, label, () => getItem()?.[name], (value) => {
    getItem()[name] = value;
    onChange();
  }, name === "r" || name === "sigma" ? POSITIVE : undefined);
  const height = objects.section.mesh.dim === 3 ? [makeOwn("z", "z (m)")] : [];
  return [makeOwn("sigma", "Conductivity (S/m)"), makeOwn("r", "Radius (m)"),
    makeOwn("x", "x (m)"), makeOwn("y", "y (m)"), ...height];
}

/** Make the fields of the liquid and the noise. @param {Objects} objects */
function makeTankFields({ scene, onChange }) {
  /** @param {Partial<import("./objects.js").Scene>} change */
  const set = (change) => {
    Object.assign(scene, change);
    onChange();
  };
  return [
    makeNumber("background", "Liquid (S/m)", () => scene.background,
      (background) => set({ background }), POSITIVE),
    makeNumber("noise", "Noise (%)", () => +(100 * scene.noise).toPrecision(12),
      (percent) => set({ noise: +(percent / 100).toPrecision(12) }),
      [(percent) => percent >= 0 && percent <= 100, "Type 0 to 100."]),
  ];
}

/** Make a slider that raises the chosen sphere. @param {Objects} objects */
function makeHeightSlider(objects) {
  const { scene } = objects, [min, max] = objects.section.mesh.bounds.map(([, , z]) => `${z}`);
  const slider = make("input", { type: "range", id: "tank-height", className: "grow", min, max,
    step: `${(+max - +min) / 100}`, oninput: () => {
      objects.raise(scene.objects[scene.chosen], slider.valueAsNumber);
      objects.onChange();
    } });
  const update = () => {
    slider.disabled = !scene.objects.length;
    slider.value = `${objects.section.plane.level}`;
  };
  return { element: make("label", { className: "check" }, "Height", slider), update };
}

/** Make the controls, and a function that brings them up to date. @param {Objects} objects */
export function makeControls(objects) {
  const { scene } = objects, own = makeObjectFields(objects), shared = makeTankFields(objects);
  const add = makeButton("Add", () => {
    objects.add();
    objects.focus();
  }, { icon: "add", id: "add-object" });
  const remove = makeButton("Remove", () => objects.remove(scene.chosen),
    { icon: "remove", kind: "quiet", id: "remove-object" });
  const chooser = makeBox("chooser"), pairs = makeBox("pairs", ...own.map((f) => f.element));
  const height = objects.section.mesh.dim === 3 ? makeHeightSlider(objects) : undefined;
  const update = () => {
    height?.update();
    const count = scene.objects.length;
    if (chooser.querySelectorAll("input").length !== count) {
      fill(chooser, makeSegments("Object", scene.objects.map((_, k) => [`${k}`, `${k + 1}`]), "",
        (k) => objects.choose(+k)));
    }
    chooser.querySelectorAll("input").forEach((input, k) => {
      input.checked = k === scene.chosen;
    });
    chooser.hidden = count < 2;
    pairs.hidden = remove.hidden = !count;
    add.disabled = count >= MOST_OBJECTS;
    for (const field of [...own, ...shared]) field.update();
  };
  const elements = [makeBox("pairs", ...shared.map(({ element }) => element)),
    makeBox("row", make("h2", { className: "grow" }, "Objects"), remove, add), chooser, pairs];
  return { elements, height: height?.element, update };
}
