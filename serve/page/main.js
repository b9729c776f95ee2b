// The page: a request in the URL, a form that edits it, and its answer. The server draws the answer, as a report.

import * as address from "./address.js";
import { comparison } from "./compare.js";
import { $, count, el } from "./dom.js";
import * as form from "./form.js";
import { call, view } from "./server.js";

const SETTLE_MS = 40; // for a slider that is still moving
const MERGE_MS = 800; // changes closer than this are one step of the browser's history
const OPPOSITE = { include: "exclude", exclude: "include" };

let database; // what the server says there is to ask and to choose from
let state; // {request, kept}, as the URL has them
let shown, kept; // {request, found}: the answer on the page, and the one to compare it with
let working = new AbortController();
let lastChange = 0;

const queryOf = (request) => database.queries.find(({ name }) => name === request.query);
const same = (a, b) => address.write({ request: a }) === address.write({ request: b });

async function loadDatabase() {
  database = await (await call("page/forms")).json();
  const { nodes, edges } = database.counts;
  $("#database").replaceChildren(el("b", {}, database.database), ` ${count(nodes)} people, ${count(edges)} links`);
}

function openAddress() {
  state = address.read(location.hash, database.queries);
  const first = database.queries.find(({ fields }) => !fields.some(({ required }) => required));
  state.request ??= form.starting(first ?? database.queries[0], database);
  history.replaceState(null, "", address.write(state));
  drawForm();
  ask();
}

function drawForm() {
  const tab = (query) => {
    const onclick = () => go(form.starting(query, database, state.request, shown?.found), true);
    return el("button", { onclick, title: query.summary, "aria-current": query.name === state.request.query }, query.name);
  };
  $("#queries").replaceChildren(...database.queries.map(tab));
  form.draw($("#form"), queryOf(state.request), state.request, (name, value) => go(changed({ [name]: value })), database);
}

/** The request with these options set, and without those that cannot stand beside them. */
function changed(options) {
  const rivals = database.rivals.filter((pair) => pair.some((name) => options[name] !== undefined)).flat();
  const stays = ([name, value]) => value !== undefined && (name in options || !rivals.includes(name));
  return Object.fromEntries(Object.entries({ ...state.request, ...options }).filter(stays));
}

function go(request, redraw = false) {
  const lost = Object.keys(state.request).filter((name) => !(name in request));
  const gained = Object.keys(request).some((name) => !(name in state.request));
  state.request = request;
  remember(redraw);
  if (redraw || (lost.length && gained)) drawForm();
  ask();
}

function remember(isStep) {
  const merges = !isStep && performance.now() - lastChange < MERGE_MS;
  history[merges ? "replaceState" : "pushState"](null, "", address.write(state));
  lastChange = isStep ? 0 : performance.now();
}

/** Run one piece of work, in place of any other. */
async function work(steps) {
  working.abort();
  const { signal } = (working = new AbortController());
  document.body.ariaBusy = "true";
  try {
    await steps(signal);
  } catch (error) {
    if (!signal.aborted) say(error.message, "error");
  } finally {
    if (!signal.aborted) rest();
  }
}

function rest() {
  $("#status").hidden = true;
  document.body.ariaBusy = "false";
}

function showProgress(label, share = null, seconds = 0) {
  $("#status").hidden = false;
  $("#status span").textContent = label + (seconds >= 2 ? ` · ${Math.floor(seconds)} s` : "");
  if (share === null) $("progress").removeAttribute("value");
  else $("progress").value = share;
}

function say(text, kind = "", ...buttons) {
  Object.assign($("#message"), { hidden: !text, className: kind }).replaceChildren(el("span", {}, text), ...buttons);
}

function markStale(isStale) {
  $("main").classList.toggle("stale", isStale);
  for (const button of $("#actions").children) button.disabled = isStale;
}

function ask() {
  const { request } = state;
  markStale(true);
  say("");
  return work(async (signal) => {
    const missing = queryOf(request).fields.find(({ name, required }) => required && !(name in request));
    if (missing) return say(`To ask this, fill in “${form.labelOf(missing)}”. ${missing.help}`);
    await new Promise((resolve) => setTimeout(resolve, SETTLE_MS));
    if (state.kept && !same(state.kept, kept?.request)) await askKept(signal);
    let isAnswered = false;
    for await (const { progress, ...found } of view(request, signal)) {
      if (progress) showProgress(isAnswered ? "Adding baselines and what-ifs" : progress.label, isAnswered ? null : progress.share, progress.seconds);
      else if (isAnswered) drawAnswer(found.html);
      else await show(request, found);
      isAnswered ||= !progress;
    }
  });
}

async function askKept(signal) {
  const [request, enough] = [state.kept, new AbortController()];
  try {
    for await (const { progress, ...found } of view(request, AbortSignal.any([signal, enough.signal]))) {
      if (!progress) return (kept = { request, found });
      showProgress(`The kept answer: ${progress.label}`, progress.share, progress.seconds);
    }
  } catch (error) {
    if (!signal.aborted) state.kept = null; // or it would fail every later request too
    throw new Error(`The answer that was kept for comparison failed, and is dropped. ${error.message}`);
  } finally {
    enough.abort();
  }
}

async function show(request, found) {
  shown = { request, found };
  document.title = `${found.question} · reachdb`;
  $("#actions").hidden = false;
  $("#check").hidden = !checker() || checker() === queryOf(request);
  markStale(false);
  drawAnswer(found.html);
  drawComparison();
  if (found.commit > database.commit) drawForm(await loadDatabase());
}

function drawAnswer(html) {
  const scrolled = $("#answer .scroll")?.scrollTop ?? 0;
  $("#answer").innerHTML = html; // the server has escaped users' text
  $("#answer .scroll")?.scrollTo({ top: scrolled });
  const offered = queryOf(shown.request).fields.map(({ name }) => name);
  const marks = [["include", "Pin", "Always choose"], ["exclude", "Ban", "Never choose"]].filter(([name]) => offered.includes(name));
  for (const table of marks.length ? document.querySelectorAll("#answer table:has([data-node])") : []) {
    table.tHead.rows[0].append(el("td"));
    for (const row of table.tBodies[0].rows) {
      const node = JSON.parse(row.cells[0].dataset.node);
      const button = ([name, word, meaning]) => {
        const pressed = shown.request[name]?.includes(node) ?? false;
        return el("button", { title: `${meaning} ${node}`, "aria-label": `${word} ${node}`, "aria-pressed": pressed, onclick: () => mark(name, node, !pressed) }, word);
      };
      row.append(el("td.marks", {}, marks.map(button)));
    }
  }
}

function mark(name, node, on) {
  const without = (option) => (state.request[option] ?? []).filter((each) => each !== node);
  const some = (ids) => (ids.length ? ids : undefined);
  if (state.request.query !== shown.request.query) return;
  go(changed({ [name]: some([...without(name), ...(on ? [node] : [])]), [OPPOSITE[name]]: some(without(OPPOSITE[name])) }), true);
}

function drawComparison() {
  $("#comparison").hidden = !state.kept || !kept;
  if (!$("#comparison").hidden) $("#comparison").replaceChildren(...comparison(kept, shown, () => keep(null)));
}

function keep(answer) {
  [kept, state.kept] = [answer, answer?.request];
  remember(true);
  drawComparison();
}

/** The query that takes another's answer. */
const checker = () => database.queries.find(({ fields }) => fields.some(({ control }) => control === "answer"));

let saving = new AbortController();

async function download(button) {
  const [{ request }, suffix, label] = [shown, button.dataset.download, button.textContent];
  if (button.ariaBusy === "true") return saving.abort();
  const { signal } = (saving = new AbortController());
  Object.assign(button, { ariaBusy: "true", textContent: "Preparing… cancel" });
  try {
    const href = URL.createObjectURL(await (await call(`report.${suffix}`, request, signal)).blob());
    el("a", { href, download: `${request.query}.${suffix}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    if (!signal.aborted) say(error.message, "error");
  } finally {
    Object.assign(button, { ariaBusy: "false", textContent: label });
  }
}

$("#form").onsubmit = (event) => event.preventDefault();
$("#keep").onclick = () => keep(shown);
$("#check").onclick = () => go(form.starting(checker(), database, {}, shown.found), true);
$("#cancel").onclick = () => {
  working.abort();
  rest();
  if ($("main").classList.contains("stale")) say("Cancelled.", "", el("button", { onclick: ask }, "Ask again"));
};
for (const button of document.querySelectorAll("[data-download]")) button.onclick = () => download(button);

loadDatabase().then(
  () => (window.onpopstate = openAddress)(),
  (error) => say(error.message, "error"),
);
