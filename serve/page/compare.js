// Two answers, one above the other: their values, and how their requests and their choices differ.

import { el } from "./dom.js";

const MOST_NAMED = 15;

/** Each side is `{request, found}`. */
export function comparison(kept, current, forget) {
  const sides = [["Kept", kept, "grey"], ["Now", current, "blue"]];
  const alike = kept.found.measure === current.found.measure;
  const most = Math.max(kept.found.value, current.found.value) || 1;
  const bars = sides.flatMap(([name, { found }, colour]) => {
    const bar = el(`span.bar.${colour}`);
    bar.style.width = `${(100 * Math.max(found.value, 0)) / most}%`;
    const { value, low, high } = found.figures;
    const interval = el("span.caption", {}, ` ${low} to ${high}`);
    return [el("span", {}, name), el("span.track", {}, alike ? bar : found.measure), el("span.number", {}, el("b", {}, value), interval)];
  });
  const terms = [...changes(kept.request, current.request), ...overlap(kept.found, current.found)];
  return [
    el("div.head", {}, el("h2", {}, headline(kept, current, alike)), el("button", { onclick: forget }, "Stop comparing")),
    el("div.bars", {}, bars),
    el("dl.terms", {}, terms.map(([name, text]) => el("div", {}, el("dt", {}, name), el("dd", {}, text)))),
  ];
}

function headline(kept, current, alike) {
  const [before, now] = [kept.found, current.found];
  if (!changes(kept.request, current.request).length) return "Kept. Change the request to see the difference.";
  if (!alike) return "These two answers measure different things.";
  const change = now.value - before.value;
  const signed = (number, options) => number.toLocaleString("en", { signDisplay: "exceptZero", maximumSignificantDigits: 3, ...options });
  const share = before.value > 0 ? ` (${signed(change / before.value, { style: "percent" })})` : "";
  const overlaps = now.low <= before.high && before.low <= now.high;
  return `${now.measure}: ${signed(change)}${share}${overlaps ? ", but the intervals overlap" : ""}`;
}

function changes(before, now) {
  const spelt = (value) => (Array.isArray(value) ? named(value) : value?.query ? `of ${value.query}` : (value ?? "not set"));
  const differs = (name) => JSON.stringify(before[name]) !== JSON.stringify(now[name]);
  return Object.keys({ ...before, ...now }).filter(differs).map((name) => [name, `${spelt(before[name])} → ${spelt(now[name])}`]);
}

function overlap(before, now) {
  return [["nodes", "People"], ["tags", "Tags"]].flatMap(([key, noun]) => {
    const without = (some, others) => some[key].filter((id) => !others[key].includes(id));
    const [added, dropped] = [without(now, before), without(before, now)];
    const shared = now[key].length - added.length;
    const terms = [[`${noun} in both`, shared && String(shared)], [`${noun} added`, named(added)], [`${noun} dropped`, named(dropped)]];
    return terms.filter(([, text]) => text);
  });
}

function named(ids) {
  return ids.slice(0, MOST_NAMED).join(", ") + (ids.length > MOST_NAMED ? ` and ${ids.length - MOST_NAMED} more` : "");
}
