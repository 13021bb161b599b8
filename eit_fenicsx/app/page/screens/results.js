// The results, and one result.
import { makeBox, makeHeader } from "../shell/elements.js";
import { explorers, registerScreen } from "../shell/screens.js";
import { store } from "../shell/store.js";

registerScreen({ name: "results", title: "Results", icon: "results", order: 40, show(visit) {
  const result = store.results.find(({ id }) => id === visit.path[0]), root = makeBox("stack");
  visit.root.append(makeHeader(result?.name ?? "Results", ""), root);
  return result && explorers.get(result.task)?.({ ...visit, root }, result);
} });
