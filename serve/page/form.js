// A query's form, from the server's description of it.

import { CONTROLS } from "./controls.js";
import { el } from "./dom.js";

const LABELS = { where: "Audience", include: "Pinned", exclude: "Banned" };

/** The request that a form starts with. It keeps the audience and the shared numbers, and uses the last answer. */
export function starting(query, database, previous = {}, last = {}) {
  const request = { query: query.name };
  for (const field of query.fields) {
    let value = field.start === null ? undefined : String(field.start);
    if (field.required && field.control === "answer") value = last.answer;
    if (field.required && field.names === "nodes" && last.nodes?.length) value = last.nodes;
    if (field.required && field.control === "choice") value = database.names[field.names]?.[0];
    const lasts = field.name === "where" ? !query.fields.some(({ control }) => control === "answer") : field.start !== null;
    if (lasts) value = previous[field.name] ?? value;
    if (value !== undefined) request[field.name] = value;
  }
  return request;
}

export const labelOf = (field) => LABELS[field.name] ?? field.label;

export function draw(form, query, request, set, database) {
  const row = (given) => {
    const field = { ...given, label: labelOf(given) };
    const control = CONTROLS[field.control](field, request[field.name], (value) => set(field.name, value), database);
    const title = el("div.title", {}, field.control !== "flag" && el("b", {}, field.label), el("span", {}, field.help));
    return el("div.field", { "data-field": field.name }, title, control);
  };
  const usable = query.fields.filter((field) => field.required || field.name in request || database.counts[field.names] !== 0);
  const rank = (field) => (field.required || field.start !== null ? 0 : field.name === "where" ? 1 : field.names === "nodes" ? 3 : 2);
  const first = usable.filter((field) => field.prominent || field.name in request).sort((a, b) => rank(a) - rank(b));
  const rest = usable.filter((field) => !first.includes(field));
  const more = el("details", { open: form.querySelector("details")?.open }, el("summary", {}, "More options"), rest.map(row));
  form.replaceChildren(el("h2", {}, query.summary), ...first.map(row), more);
}
