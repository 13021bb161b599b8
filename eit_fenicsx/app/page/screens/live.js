// A live source: choosing one, and then watching and recording it.
import { makeSourceForm } from "../live/form.js";
import { Monitor } from "../live/monitor.js";
import { fill, makeHeader } from "../shell/elements.js";
import { openSocket } from "../shell/requests.js";
import { registerScreen } from "../shell/screens.js";

const RETRY = 1000; // ms

/** @param {import("../shell/screens.js").Visit} visit */
function show({ root, signal }) {
  const header = makeHeader("Live", "Watch a rig as it runs. Every frame is checked for faults.");
  /** @type {Monitor | undefined} */
  let monitor;
  let shown = "";
  root.append(header);

  /** @param {import("../live/monitor.js").State} state */
  function showState(state) {
    const hasFailedEarly = state.phase === "failed" && !state.image;
    const view = state.phase === "idle" || hasFailedEarly ? `form ${state.message}` : "monitor";
    if (view !== shown || (monitor && !monitor.isOf(state))) {
      const hadFocus = shown !== "" && root.contains(document.activeElement);
      monitor = view === "monitor" ? new Monitor(state) : undefined;
      fill(root, ...monitor?.layOut() ?? [header, makeSourceForm(state, signal)]);
      if (hadFocus) document.getElementById(monitor ? "live-stop" : "live-start")?.focus();
      shown = view;
    }
    monitor?.show(state);
  }

  // The next state is asked for only when this one is being painted, so none ever waits its turn.
  function connect() {
    const { socket, send } = openSocket("api/live/states", (state) => {
      requestAnimationFrame(() => send({}));
      showState(state);
    }, signal);
    send({});
    socket.addEventListener("close", () => setTimeout(() => signal.aborted || connect(), RETRY));
  }
  connect();
}

registerScreen({ name: "live", title: "Live", icon: "live", order: 60, show });
