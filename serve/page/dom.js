// Making elements. Text goes in as text nodes, so users' ids are never taken for markup.

/** `el("button.chip", {onclick}, "jazz")`. Names with a hyphen are attributes, and the rest are properties. */
export function el(tag, properties = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  element.classList.add(...classes);
  if (name === "button") element.type = "button";
  element.append(...children.flat().filter((child) => child || child === 0));
  for (const [key, value] of Object.entries(properties)) {
    if (value === undefined) continue;
    if (key.includes("-")) element.setAttribute(key, value);
    else element[key] = value;
  }
  return element;
}

export const $ = (selector) => document.querySelector(selector);

export const count = (number) => number.toLocaleString("en");

/** A checkbox that looks like a chip. */
export function tick(text, checked, onchange, title) {
  const box = el("input", { type: "checkbox", checked, onchange: () => onchange(box.checked) });
  return el("label.chip", { title }, box, el("span", {}, text));
}

export function removeButton(what, onclick) {
  return el("button.remove", { "aria-label": `Remove ${what}`, onclick }, "×");
}
