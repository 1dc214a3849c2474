// The mouse, the keys and the buttons.
"use strict";
let drag = null;

function say(text, isError = false) {
  Object.assign(element("message"), { textContent: text, className: isError ? "error" : "" });
}

function showEdits() {
  const total = page.sample ? ` of ${page.titles.length}` : "";
  element("count").textContent = `Traces edited: ${edits.size}${total}${tableText() === savedText ? "" : " (not saved)"}`;
  element("undo").disabled = !undoSteps.length;
  element("save").disabled = !edits.size;
  redraw(false);
}

function resetView() {
  const { gather } = view;
  [view.left, view.right] = [-1, gather.trace.length];
  [view.top, view.bottom] = element("flatten").checked ? gather.flat_range_ms : gather.range_ms;
  redraw();
}

function applyGain() {
  const scale = element("scaling").value === "agc" ? withAgc : normalised;
  view.gained = view.gather.trace.map((_, row) => scale(view.gather, row));
  redraw();
}

function showGather(index) {
  if (!(index in page.titles)) return;
  [view.index, view.gather, drag] = [index, openGather(index), null];
  element("gather").selectedIndex = index;
  applyGain();
  resetView();
}

function pointOf(event) {
  const box = canvas.getBoundingClientRect();
  const x = event.clientX - box.left - MARGIN.left, y = event.clientY - box.top - MARGIN.top;
  return { row: rowAt(x), shownMs: shownMsAt(y), isInside: x >= 0 && y >= 0 && x <= plotWidth() && y <= plotHeight() };
}

// Applies the tool to each trace from one point to the next, which a quick drag may leave far apart.
function editAlong(from, to) {
  const { gather } = view, tool = element("tool").value;
  const [first, last] = [Math.round(from.row), Math.round(to.row)];
  for (let row = Math.min(first, last); row <= Math.max(first, last); row++) {
    if (!gather.samples[row] || (page.sample && row !== gather.sampled) || (row === first && row !== last)) continue;
    const share = first === last ? 1 : (row - first) / (last - first);
    const timeMs = from.shownMs + share * (to.shownMs - from.shownMs) + shiftMs(row), at = sampleAt(gather, row, timeMs);
    if (tool === "pick" && (at < 0 || at > gather.samples[row].length - 1)) continue;
    change(drag.step, keyAt(gather, row), tool !== "clear" && {
      file: page.files[gather.file[row]], trace: gather.trace[row], ffid: gather.ffid[row], channel: gather.channel[row],
      time_ms: tool === "pick" ? snapped(gather, row, timeMs, element("snap").value) : null,
    });
  }
  showEdits();
}

// A sample has one trace to pick, so a click anywhere on its lobes is meant for it.
const aimed = (point) => (page.sample ? { ...point, row: view.gather.sampled } : point);

canvas.onpointerdown = (event) => {
  const point = pointOf(event);
  if (!point.isInside) return;
  canvas.setPointerCapture(event.pointerId);
  const isPan = event.button !== 0 || element("tool").value === "pan";
  drag = { point, isPan, x: event.clientX, y: event.clientY, step: { index: view.index, replaced: new Map() } };
  if (!isPan) editAlong(aimed(point), aimed(point));
};

canvas.onpointermove = (event) => {
  const point = pointOf(event), row = Math.round(aimed(point).row), { gather } = view;
  view.hovered = point.isInside && gather.samples[row] ? row : null;
  redraw(false);
  element("cursor").textContent = view.hovered !== null
    ? `Trace ${gather.trace[row]}, FFID ${gather.ffid[row]}, channel ${gather.channel[row]}, ${(point.shownMs + shiftMs(row)).toFixed(2)} ms`
    : "";
  if (drag?.isPan) {
    const across = drag.point.row - point.row, down = drag.point.shownMs - point.shownMs;
    Object.assign(view, { left: view.left + across, right: view.right + across, top: view.top + down, bottom: view.bottom + down });
    redraw();
  } else if (drag && point.isInside) {
    drag.hasMoved ||= Math.hypot(event.clientX - drag.x, event.clientY - drag.y) > 3; // not a shaky click
    if (!drag.hasMoved) return;
    editAlong(aimed(drag.point), aimed(point));
    drag.point = point;
  }
};
canvas.onpointerup = canvas.onpointercancel = () => (drag = null);
canvas.oncontextmenu = (event) => event.preventDefault();

canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  const point = pointOf(event), { gather } = view;
  const pixels = (event.deltaY || event.deltaX) * (event.deltaMode ? 40 : 1), factor = 2 ** clamp(pixels / 300, -1, 1);
  function zoom(low, high, centre, least, most) {
    const span = high - low, scale = clamp(span * factor, Math.min(least, span), Math.max(most, span)) / span;
    return [centre + (low - centre) * scale, centre + (high - centre) * scale];
  }
  if (!event.shiftKey) [view.left, view.right] = zoom(view.left, view.right, point.row, 3, gather.trace.length + 1);
  if (!event.altKey)
    [view.top, view.bottom] = zoom(view.top, view.bottom, point.shownMs, 8 * gather.dt_ms, 1.5 * gather.samples[0].length * gather.dt_ms);
  redraw();
}, { passive: false });

function undo() {
  const step = undoSteps.pop();
  if (!step) return;
  drag = null;
  step.replaced.forEach((edit, key) => setEdit(key, edit));
  if (step.index !== view.index) showGather(step.index);
  showEdits();
}

function save() {
  if (!edits.size) return;
  savedText = tableText();
  const href = URL.createObjectURL(new Blob([savedText], { type: "text/csv" }));
  Object.assign(document.createElement("a"), { href, download: page.table_name }).click();
  say(`Sent ${page.table_name} to your browser's downloads. Give it to fbpick ${page.sample ? "compare" : "run --guide"}.`);
  showEdits();
}

element("table").onchange = async ({ target }) => {
  const [file] = target.files, step = { index: view.index, replaced: new Map() }, wasEmpty = !edits.size;
  if (!file) return;
  try {
    if (file.size > 20e6) throw Error("it is over 20 MB. Load a table that Save wrote.");
    const bytes = new Uint8Array(await file.arrayBuffer());
    const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8"; // by its byte-order mark
    const rows = parseTable(new TextDecoder(encoding).decode(bytes));
    rows.forEach((edit, key) => change(step, key, edit));
    if (wasEmpty) savedText = tableText();
    say(`Rows loaded from ${file.name}: ${rows.size}.`);
  } catch (error) {
    say(`${file.name} was not loaded: ${error.message}`, true);
  }
  target.value = "";
  showEdits();
};

function cycle(id) {
  element(id).selectedIndex = (element(id).selectedIndex + 1) % element(id).length;
  redraw();
}

function stepGain(db) {
  element("gain").stepUp(db);
  redraw();
}

const chooseTool = (name) => () => (element("tool").value = name);
const KEYS = {
  arrowleft: () => showGather(view.index - 1), arrowright: () => showGather(view.index + 1),
  p: chooseTool("pick"), r: chooseTool("reject"), c: chooseTool("clear"), m: chooseTool("pan"),
  n: () => cycle("snap"), d: () => cycle("display"), f: () => element("flatten").click(),
  "+": () => stepGain(3), "=": () => stepGain(3), "-": () => stepGain(-3), 0: resetView, z: undo, s: save,
};
onkeydown = (event) => {
  const key = event.key.toLowerCase();
  if (!KEYS[key] || event.altKey || ((event.ctrlKey || event.metaKey) && !"zs".includes(key))) return;
  event.preventDefault();
  KEYS[key]();
};
onbeforeunload = (event) => {
  if (edits.size && tableText() !== savedText) event.preventDefault();
};

const CLICKS = { previous: KEYS.arrowleft, next: KEYS.arrowright, home: resetView, undo, save, load: () => element("table").click() };
for (const [id, action] of Object.entries(CLICKS)) element(id).onclick = action;
element("gather").onchange = ({ target }) => showGather(target.selectedIndex);
element("display").onchange = element("gain").oninput = () => redraw();
element("scaling").onchange = applyGain;
element("flatten").onchange = resetView;

document.title = `${page.name} - fbpick`;
page.titles.forEach((title, index) => element("gather").add(new Option(`${index + 1}/${page.titles.length}: ${title}`)));
element("display").value = page.display;
element("scaling").value = page.gain;
Object.assign(element("flatten"), { checked: page.reduced, disabled: Boolean(page.sample) });
for (const kind of page.legend) {
  const entry = element("legend").appendChild(document.createElement("span"));
  entry.textContent = `${SYMBOLS[kind]} ${kind}`;
  entry.style.color = page.colours[kind];
}
if (page.sample) say("Pick the coloured trace, then press → for the next. fbpick's own pick is hidden.");
showGather(0);
showEdits();
new ResizeObserver(() => redraw()).observe(canvas);
