// Choosing people by their columns. The request holds only SQL, so the filters are written to it and read from it.
// SQL that they cannot express is left as it is, to be edited as text.

import { count, el, removeButton, tick } from "./dom.js";
import { call } from "./server.js";

const TEXT = String.raw`'(?:[^']|'')*'`;
const LITERAL = String.raw`(?:${TEXT}|true|false|-?[\d.]+(?:e[+-]?\d+)?)`;
const TEST = String.raw`("(?:[^"]|"")+"|\w+) (?:(=|>=|<=) (${LITERAL})|IN \((${LITERAL}(?:, ${LITERAL})*)\))(?: AND |$)`;
const RESERVED = new Set(
  `all analyse analyze and anti any array as asc asof asymmetric at authorization binary both by case cast check collate
  collation column concurrently constraint create cross default deferrable desc describe distinct do else end except false
  fetch for foreign freeze from full glob group having ilike in initially inner intersect into is isnull join lambda lateral
  leading left like limit natural not notnull null offset on only or order outer overlaps pivot pivot_longer pivot_wider
  placing positional primary qualify references returning right select semi show similar some summarize symmetric table
  tablesample then to trailing true union unique unpack unpivot using variadic verbose when where window with`.split(/\s+/),
);

const identifier = (name) => (/^[a-z_]\w*$/i.test(name) && !RESERVED.has(name.toLowerCase()) ? name : `"${name.replaceAll('"', '""')}"`);
const quoted = (text) => `'${text.replaceAll("'", "''")}'`;
const isRange = (column) => column.numeric && !column.values;

/** A filter has its column, the literals that it allows, and the ends of a range. */
const blank = (column) => ({ column, among: [], ">=": "", "<=": "" });

function toSql(filters) {
  const tests = filters.flatMap(({ column, among, ...ends }) => {
    const name = identifier(column.name);
    if (among.length) return among.length > 1 ? `${name} IN (${among.join(", ")})` : `${name} = ${among[0]}`;
    return Object.entries(ends).flatMap(([sign, end]) => (end === "" ? [] : `${name} ${sign} ${end}`));
  });
  return tests.join(" AND ");
}

/** The filters that give exactly this SQL, or null. */
function fromSql(sql, columns) {
  const filters = new Map();
  for (const [, name, sign, literal, several] of sql.matchAll(new RegExp(TEST, "gy"))) {
    const column = columns.find((each) => identifier(each.name) === name);
    if (!column || isRange(column) !== (sign === ">=" || sign === "<=")) return null;
    const filter = filters.get(column) ?? filters.set(column, blank(column)).get(column);
    if (isRange(column)) filter[sign] = literal;
    else filter.among = (literal ?? several).match(new RegExp(LITERAL, "g"));
    const offered = column.values?.map((value) => value.sql) ?? filter.among.slice(0, 1).filter((each) => each[0] === "'");
    if (!filter.among.every((each) => offered.includes(each))) return null;
  }
  return toSql([...filters.values()]) === sql ? [...filters.values()] : null;
}

function inputs(filter, changed) {
  const { name, values, span } = filter.column;
  const box = (properties, take) => {
    const input = el("input", properties);
    input.onchange = () => changed(take(input.value));
    return input;
  };
  if (values) {
    const toggle = (sql) => (on) => changed((filter.among = on ? [...filter.among, sql] : filter.among.filter((each) => each !== sql)));
    return el("div.chips", {}, values.map((value) => tick(value.text, filter.among.includes(value.sql), toggle(value.sql), `${count(value.count)} people`)));
  }
  if (!isRange(filter.column)) {
    const value = filter.among[0]?.slice(1, -1).replaceAll("''", "'") ?? "";
    return box({ "aria-label": `${name} is`, placeholder: "is exactly", value }, (text) => (filter.among = text ? [quoted(text)] : []));
  }
  const end = (sign, word, hint) =>
    box({ type: "number", step: "any", "aria-label": `${name} ${word}`, value: filter[sign], placeholder: hint }, (text) => (filter[sign] = text));
  return el("div.range", {}, end(">=", "from", span?.[0]), "to", end("<=", "to", span?.[1]));
}

function meter() {
  const [fill, words] = [el("span"), el("output")];
  let asking;
  async function measure(where) {
    asking?.abort();
    const { signal } = (asking = new AbortController());
    try {
      const { size, of } = await (await call("page/audience", where ? { where } : {}, signal)).json();
      words.value = size === of ? `Everyone: ${count(of)} people` : `${count(size)} of ${count(of)} people`;
      fill.style.width = `${(100 * size) / of}%`;
    } catch (error) {
      if (signal.aborted) return;
      words.value = error.message.split(/[:.] /)[0];
      fill.style.width = 0;
    }
  }
  return { element: el("div.meter", {}, words, el("div", {}, fill)), measure };
}

export function condition(field, value, set, { columns }) {
  let filters = fromSql(value ?? "", columns);
  const [rows, size] = [el("div.filters"), meter()];
  const sql = el("textarea", { "aria-label": `${field.label} as SQL`, placeholder: "or write SQL: age < 30", rows: 1, spellcheck: false, value: value ?? "" });
  const publish = () => {
    size.measure(sql.value.trim());
    set(sql.value.trim() || undefined);
  };
  const changed = () => publish((sql.value = toSql(filters)));

  function draw() {
    const row = (filter) => {
      const remove = () => changed(draw((filters = filters.filter((each) => each !== filter))));
      const head = el("div.head", {}, el("span", {}, filter.column.name), removeButton(filter.column.name, remove));
      return el("div.filter", {}, head, inputs(filter, changed));
    };
    const unused = filters ? columns.filter((column) => !filters.some((filter) => filter.column === column)) : [];
    const options = unused.map(({ name }) => el("option", {}, name));
    const adder = el("select", { "aria-label": `${field.label}: add a filter` }, el("option", {}, "Filter by a column…"), options);
    adder.onchange = () => draw(filters.push(blank(unused[adder.selectedIndex - 1])));
    rows.replaceChildren(...(filters ?? []).map(row), unused.length ? adder : "");
  }

  sql.onchange = () => publish(draw((filters = fromSql(sql.value.trim(), columns))));
  sql.onkeydown = (event) => {
    if (event.key !== "Enter" || event.shiftKey) return;
    event.preventDefault();
    sql.blur();
  };
  draw();
  if (value || field.prominent) size.measure(value);
  return el("div.condition", {}, size.element, rows, sql);
}
