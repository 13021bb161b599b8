// The report within the app, which shows it in a frame and puts the status above it.

/** The app names that frame by what the reader last chose, since a reload loses its history. */
export const isInApp = parent !== window && window.name.startsWith("{");

/** Tell the app of a choice, the height or a link, if it shows this report. @param {object} news */
export function tellApp(news) {
  if (isInApp) parent.postMessage(news, "*");
}

export function connectApp() {
  if (!isInApp) return;
  document.body.classList.add("in-app");
  new ResizeObserver(() => tellApp({ height: document.body.offsetHeight })).observe(document.body);
  // A link within a sandboxed frame cannot scroll the page round it.
  for (const link of document.querySelectorAll("a[href^='#']")) {
    const target = document.getElementById(`${link.getAttribute("href")}`.slice(1));
    link.addEventListener("click", () => tellApp({ top: target?.offsetTop }));
  }
}
