// One control for each kind of option. Each takes the field, its value, a function to set that, and the database.
// Numbers and ids stay as they were typed: the server converts and checks them.

import { condition } from "./condition.js";
import { el, removeButton, tick } from "./dom.js";

const MOST_TICKS = 24;
const SLIDER_END = 50;

function text(field, value, set) {
  const placeholder = String(field.schema.default ?? (field.control === "number" ? "" : field.placeholder));
  const input = el("input", { "aria-label": field.label, value: value ?? "", placeholder });
  input.onchange = () => set(input.value.trim() || undefined);
  return input;
}

function number(field, value, set) {
  const box = text(field, value, set);
  box.inputMode = "decimal";
  if (field.start === null) return box;
  const slider = el("input", { type: "range", "aria-label": `${field.label} slider`, min: field.schema.minimum });
  const follow = () => {
    slider.max = Math.max(Math.min(SLIDER_END, 10 * field.start), Number(box.value) || 0);
    slider.value = box.value || 0;
  };
  slider.oninput = () => set((box.value = slider.value));
  box.addEventListener("change", follow);
  follow();
  return el("div.slider", {}, slider, box);
}

function flag(field, value, set) {
  return el("div.chips", {}, tick(field.label, value === true, (on) => set(on || undefined)));
}

function choice(field, value, set, database) {
  const names = field.schema.enum ?? database.names[field.names];
  if (!names || names.length < database.counts[field.names]) return text(field, value, set);
  const others = [...new Set([...names, value ?? names[0]])].filter((name) => name !== undefined && name !== field.schema.default);
  const options = others.map((name) => el("option", { value: name }, name));
  const select = el("select", { "aria-label": field.label }, el("option", { value: "" }, field.schema.default ?? "—"), options);
  select.value = others.includes(value) ? value : "";
  select.onchange = () => set(select.value || undefined);
  return select;
}

/** Ticks where there are few names to choose from. Otherwise, a box to type or paste them in. */
function list(field, value, set, database) {
  const chosen = new Set(value);
  const names = database.names[field.names];
  const changed = () => set(chosen.size ? [...chosen] : undefined);
  if (!names || names.length > MOST_TICKS) return typed(field, chosen, changed, names ?? []);
  const toggle = (name) => (on) => {
    if (on) chosen.add(name);
    else chosen.delete(name);
    changed();
  };
  const ticks = [...new Set([...names, ...chosen])].map((name) => tick(name, chosen.has(name), toggle(name)));
  return el("div.chips", { role: "group", "aria-label": field.label }, ticks);
}

function typed(field, chosen, changed, suggestions) {
  const chips = el("div.chips");
  const placeholder = field.control === "pairs" ? field.placeholder : "Type or paste, with commas between";
  const input = el("input", { "aria-label": field.label, placeholder, autocomplete: "off" });
  const offered = el("datalist", { id: `names-${field.name}` }, suggestions.map((value) => el("option", { value })));
  input.setAttribute("list", offered.id);
  const draw = () => {
    const chip = (name) => el("span.chip.on", {}, el("span", {}, name), removeButton(name, () => update(chosen.delete(name))));
    const rest = chosen.size - MOST_TICKS;
    const more = rest > 0 && el("span.chip", {}, `and ${rest} more`, removeButton("all", () => update(chosen.clear())));
    chips.replaceChildren(...[...chosen].slice(0, MOST_TICKS).map(chip), more || "");
  };
  const update = () => {
    draw();
    changed();
  };
  const add = (line) => {
    for (const name of suggestions.includes(line) ? [line] : entries(line)) chosen.add(name);
    input.value = "";
    update();
  };
  input.onchange = () => input.value && add(input.value);
  input.onpaste = (event) => {
    const pasted = event.clipboardData.getData("text");
    if (!pasted.includes("\n")) return;
    event.preventDefault(); // a box would join the lines of a spreadsheet's column
    add(pasted);
  };
  draw();
  return el("div.typed", {}, chips, input, offered);
}

/** A list as the command line takes it: commas or lines between entries, and CSV quoting. */
function entries(line) {
  const found = line.matchAll(/\s*(?:"((?:[^"]|"")*)"\s*|([^,\r\n]+))/g);
  return [...found].map(([, quoted, bare]) => quoted?.replaceAll('""', '"') ?? bare.trim()).filter(Boolean);
}

function answer(field, value, set) {
  const about = el("p.about");
  const describe = (given) => (about.textContent = given?.query ? `An answer of ${given.query}.` : "");
  const file = el("input", { type: "file", accept: ".json", "aria-label": field.label });
  file.onchange = async () => {
    // The source text keeps an id that a JavaScript number would round.
    const exact = (_, number, context) => (Number.isInteger(number) && !Number.isSafeInteger(number) && context?.source) || number;
    const loaded = await file.files[0]?.text().then((text) => JSON.parse(text, exact)).catch(() => file.files[0].name);
    describe(loaded);
    set(loaded);
  };
  describe(value);
  return el("div", {}, about, file);
}

export const CONTROLS = { text, number, flag, choice, list, pairs: list, answer, condition };
