// The page of `hil watch`. Its polls are what keep the transmitter on, so they use no timer,
// which a browser would slow down in a tab that is out of sight.
"use strict";

const PAGE = String(Math.random());
const HISTORY_S = 60;
const INK = "#1f5f99";
const $ = (id) => document.getElementById(id);

let state = { version: -1, sending: false, values: {}, reading: null };
let trail = []; // a {time, evm, ber} for each burst
let refusal = ""; // of the last value that was typed
let turns = Promise.resolve();
let unsent = {};

async function ask(action, more = {}) {
  const response = await fetch("/panel", {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ page: PAGE, action, ...more }),
    keepalive: action === "leave",
  });
  if (response.ok) {
    const answer = await response.json();
    if (action !== "poll") refusal = "";
    if (answer.version >= state.version) state = answer;
  } else {
    refusal = await response.text();
  }
  show();
}

// One request at a time, so that the last position of a slider is the one that stands.
function turn(name, value) {
  unsent[name] = value;
  turns = turns.then(() => {
    const values = unsent;
    unsent = {};
    return Object.keys(values).length && ask("turn", { values }).catch(() => {});
  });
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function makeKnob(name, knob) {
  const parts = [element("label", { htmlFor: name }, knob.title)];
  if (knob.choices.length) {
    const options = knob.choices.map((text, value) => element("option", { value }, text));
    const onchange = (event) => turn(name, Number(event.target.value));
    parts.push(element("select", { id: name, onchange }, ...options));
  } else {
    const set = ({ target }) => target.value !== "" && turn(name, Number(target.value));
    const onchange = ({ target }) => turn(name, target.checked ? null : state.knobs[name].usual);
    const unset = element("input", { id: `${name}-unset`, type: "checkbox", onchange });
    parts.push(
      element("label", { className: "soft" }, unset, ` ${knob.unset}`),
      element("input", { type: "range", ariaLabel: knob.title, oninput: set }),
      element("input", { id: name, type: "number", onchange: set }),
    );
  }
  $("knobs").append(element("div", { className: "knob" }, ...parts));
}

function showKnob(name, knob) {
  if (!$(name)) makeKnob(name, knob);
  const value = state.values[name];
  for (const input of $(name).parentNode.querySelectorAll("input, select")) {
    if (input.type === "checkbox") {
      input.checked = value === null;
    } else if (input !== document.activeElement) {
      Object.assign(input, { min: knob.low, max: knob.high, step: knob.step });
      input.value = value ?? (input.type === "range" ? knob.usual : "");
    }
  }
}

function show() {
  const { sending, reading, problem, stopped } = state;
  const live = sending && !problem;
  $("state").textContent = live ? "Sending" : "Muted";
  $("state").parentNode.className = `headline ${live ? "inconclusive" : "measured"}`;
  $("switch").textContent = sending ? "Stop" : "Start";
  $("why").textContent = live
    ? reading ? "" : "Waiting for the first burst. The very first also compiles the receiver."
    : sending ? "It goes on when a setting is changed."
    : `${stopped ? `Stopped: ${stopped}. ` : ""}Nothing is sent until you press Start.`;
  $("problem").textContent = refusal || problem;
  $("problem").hidden = !(refusal || problem);
  document.body.classList.toggle("stale", !(live && reading));
  for (const [name, knob] of Object.entries(state.knobs)) showKnob(name, knob);
  if (reading && reading.number !== trail.at(-1)?.number) showReading(reading);
}

function showReading(reading) {
  for (const output of document.querySelectorAll("output")) {
    const { text, detail } = reading[output.dataset.span][output.id];
    output.textContent = text;
    output.nextSibling.textContent = detail;
  }
  const retries = reading.retries ? ` Bursts sent again for the bench's faults: ${reading.retries}.` : "";
  $("as-set").textContent = (reading.as_set && `As set: ${reading.as_set}.`) + retries;
  const [now, { evm_db, ber }] = [performance.now() / 1000, reading.latest];
  trail = trail.filter(({ time }) => time > now - HISTORY_S);
  trail.push({ number: reading.number, time: now, evm: evm_db.value, ber: ber.value });

  const square = { x: [-1.6, 1.6, 0.5], y: [-1.6, 1.6, 0.5] };
  plot("constellation", reading.constellation, { ...square, empty: evm_db.detail });
  const edge = -(reading.spectrum[0]?.[0] ?? -1);
  const x = [-edge, edge, roundStep(edge / 2)];
  plot("spectrum", reading.spectrum, { x, y: [-60, 0, 20], line: true, empty: "no samples" });
  const past = [-HISTORY_S, 0, 20];
  const evms = trail.filter(({ evm }) => evm !== null).map(({ time, evm }) => [time - now, evm]);
  const levels = evms.map(([, evm]) => evm);
  const [low, high] = [Math.min(...levels, 0) - 1, Math.max(...levels, -150) + 1];
  const step = roundStep((high - low) / 4);
  const y = [Math.floor(low / step) * step, Math.ceil(high / step) * step, step];
  plot("evm-history", evms, { x: past, y: evms.length ? y : [-40, 0, 10], empty: evm_db.detail });
  const bers = trail.filter(({ ber }) => ber).map(({ time, ber }) => [time - now, Math.log10(ber)]);
  plot("ber-history", bers, { x: past, y: [-6, 0, 2], label: (n) => (n ? `1e${n}` : "1"), empty: ber.detail });
}

function roundStep(about) {
  const decade = 10 ** Math.floor(Math.log10(about));
  return decade * [1, 2, 5, 10].find((times) => times * decade >= about * 0.999);
}

// Each axis is [low, high, step].
function plot(id, points, { x, y, line = false, label = String, empty = "" }) {
  const canvas = $(id);
  const [width, height, scale] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
  Object.assign(canvas, { width: width * scale, height: height * scale });
  const pen = canvas.getContext("2d");
  pen.scale(scale, scale);
  const [left, right, top, bottom] = [34, width - 10, 12, height - 32];
  const across = (value) => left + ((value - x[0]) / (x[1] - x[0])) * (right - left);
  const up = (value) => bottom - ((value - y[0]) / (y[1] - y[0])) * (bottom - top);
  const ticks = ([low, high, step]) => {
    const first = Math.ceil(low / step - 1e-9);
    const length = Math.floor(high / step + 1e-9) - first + 1;
    return Array.from({ length }, (_, n) => Number(((first + n) * step).toPrecision(6)));
  };
  Object.assign(pen, { font: "11px system-ui, sans-serif", fillStyle: "#5a6472", strokeStyle: "#d9dde3" });
  pen.strokeRect(left, top, right - left, bottom - top);
  pen.textAlign = "right";
  for (const tick of ticks(y)) {
    pen.strokeRect(left, up(tick), right - left, 0);
    pen.fillText(label(tick), left - 4, up(tick) + 4);
  }
  pen.textAlign = "center";
  for (const tick of ticks(x)) {
    pen.strokeRect(across(tick), top, 0, bottom - top);
    pen.fillText(tick, across(tick), bottom + 14);
  }
  if (!points.length) pen.fillText(empty, (left + right) / 2, (top + bottom) / 2 - 6);
  pen.rect(left - 2, top - 2, right - left + 4, bottom - top + 4);
  pen.clip();
  pen.beginPath();
  Object.assign(pen, { fillStyle: INK, strokeStyle: INK, lineWidth: 1.5 });
  for (const [a, b] of points) {
    if (line) pen.lineTo(across(a), up(b));
    else pen.fillRect(across(a) - 1.2, up(b) - 1.2, 2.4, 2.4);
  }
  pen.stroke();
}

async function follow() {
  // A real transmitter waits for Start. A simulated one starts for any page that finds it idle.
  const starts = document.body.dataset.starts === "true";
  try {
    for (;;) {
      await ask("poll", { seen: state.version });
      if (starts && !state.sending && (!state.stopped || state.abandoned)) await ask("start");
    }
  } catch {
    $("state").textContent = "Ended";
    $("state").parentNode.className = "headline measured";
    $("why").textContent = "hil watch no longer answers. See its terminal, then load this page again.";
    document.body.classList.add("stale");
    for (const control of document.querySelectorAll("input, select, button")) control.disabled = true;
  }
}

$("switch").onclick = () => ask(state.sending ? "stop" : "start");
$("reset").onclick = () => ask("reset");
addEventListener("pagehide", () => ask("leave"));
follow();
