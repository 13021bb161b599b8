// The simulated tank.
import { makeSetupSelect } from "../shell/choosers.js";
import { makeCard, makeField, makeHeader } from "../shell/elements.js";
import { goTo, registerScreen } from "../shell/screens.js";
import { recall, remember } from "../shell/store.js";
import { Tank } from "../tank/tank.js";
import { loadView } from "../views/parts.js";

/** @param {import("../shell/screens.js").Visit} visit */
async function show(visit) {
  const select = makeSetupSelect(recall("setup", "kit4"), (setup) => {
    remember("setup", setup);
    goTo("tank");
  }, ({ anatomy }) => !anatomy);
  select.id = "tank-rig";
  // The choice of a rig stays in view while one is meshed, and if that fails.
  const chooser = makeField("Rig", select), meanwhile = makeCard("", chooser);
  visit.root.append(
    makeHeader("Simulate", "Put objects into a tank, and watch what your rig would see."),
    meanwhile);
  const rig = await loadView(visit, `api/tank/${select.value}`, "Meshing the rig…");
  meanwhile.replaceWith(...new Tank(select.value, rig, visit.signal).layOut(chooser));
}

registerScreen({ name: "tank", title: "Simulate", icon: "tank", order: 50, show });
