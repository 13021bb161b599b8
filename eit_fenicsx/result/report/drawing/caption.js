// The caption of a figure or a table, with its menu of downloads.
import { makeElement } from "./elements.js";
import { saveCsv, savePng, saveSvg } from "./files.js";

export class Caption {
  /**
   * @param {() => import("./files.js").Rows} listRows
   * @param {() => SVGSVGElement} [copyDrawing]
   */
  constructor(listRows, copyDrawing) {
    this.text = makeElement("span");
    this.opener = makeElement("summary", { title: "Download" });
    const list = makeElement("div");
    const menu = makeElement("details", { className: "menu" }, this.opener, list);
    /** @param {string} label @param {(title: string, name: string) => unknown} save */
    const offer = (label, save) => list.append(makeElement("button", {
      type: "button",
      onclick: () => {
        const title = this.text.textContent ?? "";
        const words = title.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];
        save(title, ["eit", ...words].join("-").slice(0, 80));
        menu.open = false;
        this.opener.focus();
      },
    }, label));
    if (copyDrawing) {
      offer("Picture (PNG)", (title, name) => savePng(copyDrawing(), title, name));
      offer("Drawing (SVG)", (title, name) => saveSvg(copyDrawing(), title, name));
    }
    offer("Values (CSV)", (_, name) => saveCsv(listRows(), name));
    this.element = makeElement("figcaption", {}, this.text, menu);
  }

  /** @param {string} title */
  setTitle(title) {
    if (title === this.text.textContent) return;
    this.text.textContent = title;
    this.opener.setAttribute("aria-label", `Download: ${title}`);
  }
}

/** Close an open menu on Escape, or on a click elsewhere. */
export function connectMenus() {
  const listOpen = () => document.querySelectorAll(".menu[open]");
  addEventListener("click", ({ target }) => {
    for (const menu of listOpen()) {
      if (!(target instanceof Node && menu.contains(target))) menu.removeAttribute("open");
    }
  });
  addEventListener("keydown", ({ key }) => {
    for (const menu of key === "Escape" ? listOpen() : []) {
      menu.removeAttribute("open");
      menu.querySelector("summary")?.focus();
    }
  });
}
