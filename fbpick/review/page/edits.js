// The person's picks: undo, and the table that holds them.
"use strict";
const COLUMNS = ["file", "trace", "ffid", "channel", "time_ms", "status"];
const edits = new Map(); // rows by file and trace; a rejected trace has a null time
const undoSteps = []; // each has a gather's index, and the rows that it replaced
let savedText = tableText();

const keyOf = (file, trace) => `${trace} ${file}`;
const keyAt = (gather, row) => keyOf(page.files[gather.file[row]], gather.trace[row]);

function setEdit(key, edit) {
  if (edit) edits.set(key, edit);
  else edits.delete(key);
}

function change(step, key, edit) {
  if (!edit && !edits.has(key)) return;
  if (!step.replaced.size) undoSteps.push(step);
  if (!step.replaced.has(key)) step.replaced.set(key, edits.get(key));
  setEdit(key, edit);
}

// As in fbpick's other tables, ./ keeps a spreadsheet from running a file's name as a formula.
function csvText(name) {
  const text = /^[=+\-@\t\r]/.test(name) ? `./${name}` : name;
  return /[,;"\r\n]|^\s*#/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function tableText() {
  const mark = Object.entries(page.sample ?? {});
  const rows = [...edits.values()]
    .sort((a, b) => (a.file === b.file ? a.trace - b.trace : a.file < b.file ? -1 : 1))
    .map((edit) => [
      csvText(edit.file), edit.trace, edit.ffid, edit.channel,
      ...(edit.time_ms === null ? ["", "rejected"] : [edit.time_ms.toFixed(3), "good"]),
      ...mark.map(([, value]) => value),
    ]);
  return [[...COLUMNS, ...mark.map(([name]) => name)], ...rows].map((row) => `${row.join(",")}\n`).join("");
}

// A spreadsheet may have saved the table with semicolons or tabs, and decimal commas.
function csvRows(text) {
  const separator = text.match(/[,;\t]/)?.[0] ?? ",", rows = [[]];
  const cell = new RegExp(`(?:"((?:[^"]|"")*)"|([^${separator}\\r\\n]*))(${separator}|\\r\\n?|\\n|$)`, "g");
  for (const [, quoted, plain, end] of text.matchAll(cell)) {
    rows.at(-1).push(quoted?.replaceAll('""', '"') ?? plain);
    if (end !== separator) rows.push([]);
  }
  return rows;
}

// Rows of gathers that are not on this page are kept, so that one table can grow over many pages.
function parseTable(text) {
  const [header, ...rows] = csvRows(text), names = header.map((name) => name.trim().toLowerCase());
  if (!COLUMNS.every((name) => names.includes(name)) || names.includes("flags"))
    throw Error(`its columns are not ${COLUMNS.join(", ")}. Load a table that Save wrote.`);
  const known = new Map(), found = new Map(), files = new Set(page.files);
  page.titles.forEach((_, index) => {
    const gather = JSON.parse(element(`gather-${index}`).textContent);
    for (const row of page.sample ? [gather.sampled] : gather.trace.keys())
      known.set(keyAt(gather, row), `${gather.ffid[row]} ${gather.channel[row]}`);
  });
  rows.forEach((cells, index) => {
    if (!cells.join("").trim()) return;
    const refuse = (cause) => { throw Error(`line ${index + 2} ${cause}`); };
    const [name, ...others] = COLUMNS.map((column) => cells[names.indexOf(column)] ?? "");
    const file = name.replace(/^\.\//, ""), status = others.pop().trim().toLowerCase();
    const [trace, ffid, channel, timeMs] = others.map((cell) => (cell.trim() ? Number(cell.replace(",", ".")) : NaN));
    const key = keyOf(file, trace), headers = known.get(key);
    if (![trace, ffid, channel].every(Number.isInteger)) refuse("needs a whole trace, ffid and channel. Correct it.");
    if (status !== "rejected" && !(status === "good" && Number.isFinite(timeMs)))
      refuse("needs the status good with a time, or rejected. Correct it.");
    if (!files.has(file)) refuse(`is of ${file}, which is not this survey. Load a table of this survey.`);
    if (headers && headers !== `${ffid} ${channel}`)
      refuse(`has another FFID or channel than trace ${trace}. Load a table of this survey.`);
    if (page.sample && !headers) refuse("is not of a sampled trace. Load a table of this sample.");
    if (found.has(key)) refuse(`repeats trace ${trace}. Keep one of its rows.`);
    found.set(key, { file, trace, ffid, channel, time_ms: status === "good" ? timeMs : null });
  });
  return found;
}
