// Draws a gather and its picks. Trace `row` is centred at x = row, and time runs down.
"use strict";
const canvas = element("section"), pen = canvas.getContext("2d");
const MARGIN = { left: 66, top: 40, right: 14, bottom: 8 }, MOST_WIGGLES = 150;
const view = { index: 0, gather: null, gained: null, hovered: null, left: 0, right: 1, top: 0, bottom: 1 };
const traceLayer = document.createElement("canvas"); // redrawn only when the view changes

const plotWidth = () => Math.max(canvas.clientWidth - MARGIN.left - MARGIN.right, 1);
const plotHeight = () => Math.max(canvas.clientHeight - MARGIN.top - MARGIN.bottom, 1);
const xOf = (row) => ((row - view.left) / (view.right - view.left)) * plotWidth();
const yOf = (shownMs) => ((shownMs - view.top) / (view.bottom - view.top)) * plotHeight();
const rowAt = (x) => view.left + (x / plotWidth()) * (view.right - view.left);
const shownMsAt = (y) => view.top + (y / plotHeight()) * (view.bottom - view.top);
const shiftMs = (row) => (element("flatten").checked ? view.gather.shift_ms[row] : 0);
const shownRows = () => [...view.gather.trace.keys()].filter((row) => row > view.left - 1 && row < view.right + 1);

function drawDensity(layer, gain) {
  const { width, height } = traceLayer, image = layer.createImageData(width, height);
  const step = (view.bottom - view.top) / height / view.gather.dt_ms;
  for (let x = 0; x < width; x++) {
    const row = Math.round(rowAt(((x + 0.5) / width) * plotWidth())), samples = view.gained[row];
    if (!samples) continue;
    const first = sampleAt(view.gather, row, view.top + shiftMs(row));
    for (let y = 0, at = 4 * x + 3; y < height; y++, at += 4 * width)
      image.data[at] = 128 + 98 * gain * valueAt(samples, first + (y + 0.5) * step); // black's opacity
  }
  layer.putImageData(image, 0, 0);
}

function drawWiggles(layer, gain) {
  const { gather } = view, swing = 0.9 * (xOf(1) - xOf(0));
  layer.scale(devicePixelRatio, devicePixelRatio);
  for (const row of shownRows()) {
    const samples = view.gained[row], x = xOf(row), line = new Path2D();
    const first = Math.max(Math.floor(sampleAt(gather, row, view.top + shiftMs(row))), 0);
    const last = Math.min(Math.ceil(sampleAt(gather, row, view.bottom + shiftMs(row))), samples.length - 1);
    const y = (at) => yOf(gather.start_ms[row] + at * gather.dt_ms - shiftMs(row));
    const step = Math.max(Math.floor((last - first) / (2 * plotHeight())), 1);
    for (let at = first; at <= last; at += step) line.lineTo(x + swing * clamp(gain * samples[at], -1.2, 1.2), y(at));
    const lobes = new Path2D(line), positive = new Path2D(), isSampled = row === gather.sampled;
    lobes.lineTo(x, y(last));
    lobes.lineTo(x, y(first));
    positive.rect(x, 0, 2 * swing, plotHeight());
    layer.save();
    layer.clip(positive);
    layer.fillStyle = "#0005";
    layer.fill(lobes);
    layer.restore();
    layer.strokeStyle = isSampled ? page.colours.reference : "#222";
    layer.lineWidth = isSampled ? 2 : 0.7;
    layer.stroke(line);
  }
}

function drawTraces() {
  traceLayer.width = Math.ceil(plotWidth() * devicePixelRatio);
  traceLayer.height = Math.ceil(plotHeight() * devicePixelRatio);
  const display = element("display").value;
  const isWiggle = display === "auto" ? view.right - view.left <= MOST_WIGGLES + 1 : display === "wiggle";
  (isWiggle ? drawWiggles : drawDensity)(traceLayer.getContext("2d"), 10 ** (element("gain").value / 20));
}

function ticks(low, high, count, least) {
  const rough = Math.max((high - low) / count, least), power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough), first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, at) => +((first + at) * step).toFixed(6));
}

function drawAxes() {
  Object.assign(pen, { font: "12px sans-serif", fillStyle: "#222", textAlign: "right", textBaseline: "middle" });
  for (const timeMs of ticks(view.top, view.bottom, plotHeight() / 45, 0.001)) {
    pen.fillText(timeMs, -8, yOf(timeMs));
    pen.fillRect(-5, yOf(timeMs), 5, 1);
  }
  pen.textAlign = "center";
  for (const place of ticks(view.left + 1, view.right + 1, plotWidth() / 55, 1)) {
    if (!view.gained[place - 1]) continue;
    pen.fillText(view.gather.channel[place - 1], xOf(place - 1), -13);
    pen.fillRect(xOf(place - 1), -5, 1, 5);
  }
  pen.fillText("Channel", plotWidth() / 2, -29);
  pen.strokeRect(0, 0, plotWidth(), plotHeight());
  pen.save();
  pen.rotate(-Math.PI / 2);
  pen.fillText(`Time from the ${element("flatten").checked ? "corridor top" : "shot"} (ms)`, -plotHeight() / 2, -54);
  pen.restore();
}

// Shapes repeat what the colours say.
const SYMBOLS = { good: "●", doubtful: "▲", interpolated: "■", reference: "━", yours: "◆", rejected: "✕" };
const CORNERS = {
  doubtful: [[0, -1.2], [1.1, 0.9], [-1.1, 0.9]],
  interpolated: [[-1, -1], [1, -1], [1, 1], [-1, 1]],
  reference: [[-2, -0.4], [2, -0.4], [2, 0.4], [-2, 0.4]],
  yours: [[0, -1.7], [1.7, 0], [0, 1.7], [-1.7, 0]],
};

function drawPicks() {
  const { gather } = view, spacing = xOf(1) - xOf(0), size = clamp(spacing / 2.5, 2.2, 4.5);
  function mark(row, timeMs, kind) {
    if (timeMs == null || !SYMBOLS[kind]) return;
    const x = xOf(row), y = yOf(timeMs - shiftMs(row));
    pen.beginPath();
    if (CORNERS[kind]) for (const [across, down] of CORNERS[kind]) pen.lineTo(x + size * across, y + size * down);
    else pen.arc(x, y, size, 0, 2 * Math.PI);
    pen.closePath();
    Object.assign(pen, { fillStyle: page.colours[kind], strokeStyle: "#fff", lineWidth: size / 3 });
    pen.stroke();
    pen.fill();
  }
  if (view.hovered !== null) { // lobes overlap, so show which trace a click would take
    pen.fillStyle = `${page.colours.yours}28`;
    pen.fillRect(xOf(view.hovered - 0.5), 0, Math.max(spacing, 1), plotHeight());
  }
  for (const row of shownRows()) {
    const edit = edits.get(keyAt(gather, row));
    if (edit?.time_ms === null) {
      pen.fillStyle = `${page.colours.rejected}40`;
      pen.fillRect(xOf(row - 0.5), 0, Math.max(spacing, 1), plotHeight());
      pen.fillStyle = page.colours.rejected;
      pen.fillText(SYMBOLS.rejected, xOf(row), 10);
    }
    mark(row, gather.reference_ms?.[row], "reference");
    mark(row, edit ? edit.time_ms : gather.time_ms?.[row], edit ? "yours" : gather.status?.[row]);
  }
}

let frame = null, isViewChanged = false;

function redraw(withTraces = true) {
  isViewChanged ||= withTraces;
  frame ??= requestAnimationFrame(() => {
    if (isViewChanged) drawTraces();
    [frame, isViewChanged] = [null, false];
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.translate(MARGIN.left, MARGIN.top);
    pen.drawImage(traceLayer, 0, 0, plotWidth(), plotHeight());
    drawAxes();
    pen.beginPath();
    pen.rect(0, 0, plotWidth(), plotHeight());
    pen.clip();
    drawPicks();
  });
}
