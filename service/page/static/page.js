// The page's controls. Users' text reaches the page only through `value` and `textContent`.

import { Refused, calculate, curl, table } from "./calls.js";
import { span, written } from "./places.js";

const FIRST_ROUTE = "/allocate";
const LARGEST_EDITABLE = 500_000;
const ui = Object.fromEntries([...document.querySelectorAll("[id]")].map((e) => [e.id, e]));
const routes = await (await fetch("page/menu.json")).json();

let file = null; // sent byte for byte, until the editor is touched
let shown = null; // the call behind the report, and its answer
let running = null;

const route = () => routes[ui.route.selectedIndex];
const isOwnRequest = () => ui.example.selectedOptions[0].disabled;
const element = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });

function isTable() {
  if (file && !ui.editor.value) return !/\.json$/i.test(file.name);
  return !/^\s*(\{|$)/.test(ui.editor.value);
}

function currentCall() {
  const query = isTable() ? ui.query.value.trim() : "";
  return { path: route().path, query, key: ui.key.value.trim(), text: ui.editor.value, file };
}

function refresh() {
  const call = currentCall();
  const differs = (part) => shown.call[part] !== call[part];
  ui.stale.hidden = !shown || !["path", "query", "text", "file"].some(differs);
  ui.table.hidden = !isTable();
  ui.command.hidden = true;
  if (!running) ui.status.textContent = "";
}

// Choosing what to send

/** `own` names a request of the user's, which stays in the editor. An example gives way. */
function showRoute(own) {
  const { summary, examples, parameters } = route();
  ui.summary.textContent = summary;
  ui.example.replaceChildren(...examples.map(({ name }) => new Option(name)));
  const meanings = Object.entries(parameters);
  ui.parameters.replaceChildren(
    ...meanings.flatMap(([name, meaning]) => [element("dt", name), element("dd", meaning)]),
  );
  const sample = examples.find(({ query }) => query)?.query ?? "name=value&name=value";
  ui.query.placeholder = `Such as ${sample}`;
  if (!own) return showExample();
  ui.example.add(Object.assign(new Option(own, own, true, true), { disabled: true }));
  refresh();
}

function showExample() {
  const { text, query } = route().examples[ui.example.selectedIndex];
  ui.example.length = route().examples.length;
  [file, ui.query.value, ui.editor.placeholder] = [null, query, ""];
  ui.editor.value = text;
  ui.editor.scrollTo(0, 0);
  ui.refusals.replaceChildren();
  refresh();
}

async function open(chosen) {
  if (!chosen) return;
  const text = chosen.size <= LARGEST_EDITABLE ? decoded(await chosen.arrayBuffer()) : "";
  [file, ui.editor.value] = [chosen, text];
  ui.editor.placeholder = text ? "" : `${chosen.name} is sent as it is. It cannot be edited here.`;
  const isNamed = ({ path }) => `-${chosen.name}`.endsWith(`${path.replaceAll("/", "-")}.json`);
  ui.route.value = (routes.find(isNamed) ?? route()).path;
  ui.refusals.replaceChildren();
  showRoute(chosen.name);
}

/** The text of a file in UTF-8 or marked UTF-16; otherwise nothing, and the service judges. */
function decoded(buffer) {
  const encoding = { 255: "utf-16le", 254: "utf-16be" }[new Uint8Array(buffer)[0]] ?? "utf-8";
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(buffer);
    return text.includes("\0") ? "" : text;
  } catch {
    return "";
  }
}

// Running

/** Do one piece of work at a time, with a progress bar, and show why it failed if it does. */
async function attempt(work) {
  running?.abort();
  const mine = (running = new AbortController());
  const started = performance.now();
  ui.refusals.replaceChildren();
  ui.progress.removeAttribute("value");
  ui.progress.hidden = ui.stop.hidden = false;
  ui.status.textContent = "Working";
  let outcome;
  try {
    await work(mine.signal);
    outcome = `Done in ${((performance.now() - started) / 1000).toFixed(2)} s`;
  } catch (error) {
    if (!mine.signal.aborted) showRefusal(error);
    outcome = mine.signal.aborted ? "Stopped" : "";
  }
  if (running !== mine) return;
  running = null;
  if (document.activeElement === ui.stop) ui.run.focus();
  ui.progress.hidden = ui.stop.hidden = true;
  ui.status.textContent = outcome;
}

async function run(signal) {
  const call = currentCall();
  const answer = await calculate(call, signal, (share) => (ui.progress.value = share));
  shown = { call, ...answer };
  ui.report.srcdoc = answer.html;
  ui.welcome.hidden = true;
  ui.report.hidden = ui.downloads.hidden = false;
  refresh();
}

function showReport() {
  const root = ui.report.contentDocument.documentElement;
  const fit = () => (ui.report.height = Math.ceil(root.getBoundingClientRect().height) + 1);
  fit();
  window.onresize = fit;
  acceptDrops(ui.report.contentDocument);
  if (shown) ui.answer.scrollIntoView();
}

function showRefusal(error) {
  const remedy = file ? " If the file has changed since you opened it, open it again." : "";
  const failure = { loc: [], msg: `The request failed: ${error.message}.${remedy}` };
  for (const problem of error instanceof Refused ? error.problems : [failure]) {
    const place = problem.type === "json_invalid" ? "Show the line" : written(problem.loc);
    const repeats = problem.msg.startsWith(`${place}: `);
    const item = element("p", problem.msg.slice(repeats ? place.length + 2 : 0));
    if (problem.type === "unauthorized") {
      item.textContent = "This service needs a valid API key. Enter it below, and run again.";
      ui.access.open = true;
      ui.key.focus();
    } else if (place) {
      const onclick = () => goTo(problem);
      item.prepend(Object.assign(element("button", place), { type: "button", onclick }));
    }
    ui.refusals.append(item);
  }
}

function goTo(problem) {
  if (problem.loc[0] === "query") return ui.query.focus();
  const text = ui.editor.value;
  const [start, end] = span(text, problem) ?? [0, 0];
  const lineHeight = ui.editor.scrollHeight / text.split("\n").length;
  ui.editor.setSelectionRange(start, start);
  ui.editor.focus();
  ui.editor.setSelectionRange(start, end);
  ui.editor.scrollTop = (text.slice(0, start).split("\n").length - 4) * lineHeight;
}

// Taking things away

async function save(kind, signal) {
  const { call, [kind]: held } = shown;
  const content = held ?? (await table({ ...call, key: currentCall().key }, signal));
  const href = URL.createObjectURL(new Blob([content]));
  const download = `ballast${call.path.replaceAll("/", "-")}.${kind}`;
  Object.assign(element("a"), { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

async function copyCommand() {
  const command = curl(currentCall());
  ui.command.value = command;
  ui.command.hidden = false;
  try {
    await navigator.clipboard.writeText(command);
    ui.status.textContent = "Copied";
  } catch {
    ui.command.select(); // over plain HTTP, browsers keep the clipboard from a page
    ui.status.textContent = "Copy the command below";
  }
}

// Wiring

function acceptDrops(target) {
  for (const type of ["dragover", "dragleave", "drop"]) {
    target.addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dragging", type === "dragover");
      if (type === "drop") open(event.dataTransfer.files[0]).catch(showRefusal);
    });
  }
}

ui.route.onchange = () => showRoute(isOwnRequest() && ui.example.value);
ui.example.onchange = showExample;
ui.query.oninput = refresh;
ui.editor.oninput = () => {
  [file, ui.editor.placeholder] = [null, ""];
  if (!isOwnRequest()) showRoute("Your own request");
  refresh();
};
ui.choose.onclick = () => ui.file.click();
ui.file.onchange = () => {
  open(ui.file.files[0]).catch(showRefusal);
  ui.file.value = ""; // so that the same file can be opened again
};
ui.form.onsubmit = (event) => {
  event.preventDefault();
  attempt(run);
};
ui.form.onkeydown = (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) ui.form.onsubmit(event);
};
ui.stop.onclick = () => running?.abort();
ui.copy.onclick = copyCommand;
ui.report.onload = showReport;
for (const button of ui.downloads.querySelectorAll("button")) {
  const kind = button.dataset.save;
  button.onclick = () => (kind === "csv" ? attempt((signal) => save(kind, signal)) : save(kind));
}
acceptDrops(document);

ui.route.append(...routes.map(({ path }) => new Option(path)));
ui.route.value = FIRST_ROUTE;
showRoute();
