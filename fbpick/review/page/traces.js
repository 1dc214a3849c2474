// The page's gathers: their samples, gain and phases.
"use strict";
const element = (id) => document.getElementById(id);
const page = JSON.parse(element("page").textContent);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// The value of each IEEE 754 half-precision number, by its bits.
const HALVES = Float32Array.from({ length: 65536 }, (_, bits) => {
  const exponent = (bits >> 10) & 31, fraction = (bits & 1023) / 1024;
  return (bits >> 15 ? -1 : 1) * (exponent ? 1 + fraction : 2 * fraction) * 2 ** (exponent - 15);
});

// Only the gather on show is decoded, so that a large page stays light.
function openGather(index) {
  const gather = JSON.parse(element(`gather-${index}`).textContent);
  const bytes = atob(element(`samples-${index}`).textContent);
  const values = new Float32Array(bytes.length / 2), length = values.length / gather.trace.length;
  for (let at = 0; at < values.length; at++)
    values[at] = HALVES[bytes.charCodeAt(2 * at) | (bytes.charCodeAt(2 * at + 1) << 8)];
  gather.samples = gather.trace.map((_, row) => values.subarray(row * length, (row + 1) * length));
  return gather;
}

const sampleAt = (gather, row, timeMs) => (timeMs - gather.start_ms[row]) / gather.dt_ms;

function valueAt(samples, at) {
  if (!(at >= 0 && at < samples.length - 1)) return 0;
  const before = Math.floor(at);
  return samples[before] + (at - before) * (samples[before + 1] - samples[before]);
}

// AGC divides by the RMS over four periods. Its floor keeps the noise before the arrival quiet.
function withAgc(gather, row) {
  const samples = gather.samples[row], count = samples.length, sums = new Float64Array(count + 1);
  const half = Math.max(Math.round((2 * page.period_ms) / gather.dt_ms), 1);
  samples.forEach((value, at) => (sums[at + 1] = sums[at] + value * value));
  const power = (at) => {
    const low = Math.max(at - half, 0), high = Math.min(at + half + 1, count);
    return (sums[high] - sums[low]) / (high - low);
  };
  const pickMs = gather.time_ms?.[row] ?? null;
  const atPick = pickMs === null ? 0 : power(clamp(Math.round(sampleAt(gather, row, pickMs)), 0, count - 1));
  const floor = Math.max(0.3 * atPick, 1e-12 * sums[count], 1e-30);
  return samples.map((value, at) => value / (1.5 * Math.sqrt(Math.max(power(at), floor))));
}

function normalised(gather, row) {
  const peak = gather.samples[row].reduce((most, value) => Math.max(most, Math.abs(value)), 1e-30);
  return gather.samples[row].map((value) => value / peak);
}

// The nearest peak, trough or zero crossing within half a period, or else the time as given.
function snapped(gather, row, timeMs, phase) {
  if (phase === "off") return timeMs;
  const samples = gather.samples[row], wanted = sampleAt(gather, row, timeMs);
  const sign = phase === "trough" ? -1 : 1;
  let best = wanted, distance = Math.max(page.period_ms / 2 / gather.dt_ms, 1);
  const last = Math.min(wanted + distance + 1, samples.length - 2);
  for (let at = Math.max(Math.floor(wanted - distance), 1); at <= last; at++) {
    const [before, here, after] = [-1, 0, 1].map((step) => sign * samples[at + step]);
    let found = NaN;
    if (phase === "zero-crossing") {
      if (here !== 0 && here * after <= 0) found = at + here / (here - after);
    } else if (here > before && here >= after) {
      let end = at;
      while (samples[end + 1] === samples[at]) end++;
      // The vertex of a parabola through three samples, or the middle of a clipped lobe.
      if (end === at) found = at + (before - after) / (2 * (before - 2 * here + after));
      else if (sign * samples[end + 1] < here) found = (at + end) / 2;
    }
    if (Math.abs(found - wanted) < distance) [best, distance] = [found, Math.abs(found - wanted)];
  }
  return gather.start_ms[row] + best * gather.dt_ms;
}
