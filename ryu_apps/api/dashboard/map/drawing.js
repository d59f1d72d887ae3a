// The picture of the mesh, and its legend.

import { hasLowBattery, standingOf } from "../standing.js";
import { state } from "../state.js";
import { streams } from "../streams.js";
import { html } from "../ui.js";
import { isOnScreen } from "./view.js";

const SHAPES = {
  active: ["in service", "M-6,0a6,6 0 1,0 12,0a6,6 0 1,0 -12,0"],
  spare: ["spare", "M0,-6L6,0L0,6L-6,0Z"],
  cordoned: ["cordoned", "M-6,-6H6V6H-6Z"],
  draining: ["leaving", "M-8,-6H8L0,8Z"],
  safe: ["safe to switch off", "M-6,0L-2,5L6,-5"],
  released: ["released, not known to be safe", "M-5,-5L5,5M5,-5L-5,5"],
};
// In the order in which they are drawn.
const LINES = {
  loaded: "carries 0.1 Mbit/s or more",
  full: "at 80% of its rate or more",
  weak: "SNR under 2 dB over the threshold",
  fair: "2 to 6 dB, or unknown",
  strong: "6 dB or more",
  fading: "fading",
  slow: "delays by 50 ms or more",
  lossy: "loses 5% or more",
  lost: "lost",
  backup: "a backup, or in a preview an old path",
  picked: "the flow, or in a preview a new path",
};
const MOST_LABELS = 120;
const LONGEST_LABEL = 14;

function qualityOf(link) {
  const margin = link.snr_db === null ? 3 : link.snr_db - state.mesh.snr_threshold_db;
  if (link.fading) return "fading";
  if (link.loss_percent >= 5) return "lossy";
  if (link.delay_ms >= 50) return "slow";
  if (margin >= 6) return "strong";
  return margin >= 2 ? "fair" : "weak";
}

function loadOf({ load_mbit_s: load, rate_mbit_s: rate }) {
  if (rate && load >= 0.8 * rate) return "full";
  return load >= 0.1 ? "loaded" : null;
}

function chosenPaths({ subject, preview, details, mesh }) {
  if (preview) return { picked: preview.plan.flows.map((flow) => flow.new_path), backup: preview.plan.flows.map((flow) => flow.old_path) };
  if (subject?.kind === "stream") return { picked: (streams().get(subject.name) ?? []).map((flow) => flow.path) };
  if (details?.kind !== "flow") return {};
  return { picked: [details.uavs], backup: mesh.flows.find((flow) => flow.id === details.name)?.backups ?? [] };
}

function Lines({ at, links }) {
  const paths = { ...Object.fromEntries(Object.keys(LINES).map((kind) => [kind, []])), ...chosenPaths(state) };
  for (const link of links) {
    for (const kind of [loadOf(link), qualityOf(link)]) paths[kind]?.push([link.a, link.b]);
  }
  paths.lost = state.mesh.alerts.filter(({ kind }) => kind === "link_lost").map(({ uavs }) => uavs);
  // A spare that has yet to come is drawn at the UAV that it will replace.
  const awaited = new Map(Object.entries(state.preview?.plan.replacements ?? {}).map(([uav, spare]) => [spare, uav]));
  const points = (path) => path.map((name) => at.get(name) ?? at.get(awaited.get(name))).filter(Boolean);
  const outline = (some) => some.map(points).filter((one) => one.length > 1).map((one) => `M${one.map((point) => point.map(Math.round)).join("L")}`).join("");
  return Object.keys(LINES).map((kind) => html`<path key=${kind} class="link ${kind}" d=${outline(paths[kind])} />`);
}

const Sign = ({ x = 0, y = 0 }) => html`
  <g class="sign" transform="translate(${x},${y})"><path d="M0,-8L8,6H-8Z" /><path class="mark" d="M0,-3V1M0,3V4.5" /></g>`;

function Signs({ at }) {
  // An alert about a flow or a split names many UAVs, of which none is at fault.
  const alerts = state.mesh.alerts.filter(({ kind, uavs }) => !["flow_down", "split"].includes(kind) && uavs.every((name) => at.has(name)));
  return alerts.flatMap(({ kind, uavs }) => {
    const points = uavs.map((name) => at.get(name));
    if (!kind.startsWith("link_")) return points.map(([x, y]) => html`<${Sign} x=${x - 15} y=${y - 12} />`);
    return html`<${Sign} x=${(points[0][0] + points[1][0]) / 2} y=${(points[0][1] + points[1][1]) / 2} />`;
  });
}

function Uav({ uav, point, isRoomy }) {
  const { tone, label } = standingOf(uav);
  const shape = { safe: "safe", busy: "draining" }[tone] ?? uav.state;
  const isSelected = state.selected.has(uav.id) || Boolean(state.subject?.uavs?.includes(uav.id));
  const isMarked = state.details?.kind !== "flow" && state.details?.uavs?.includes(uav.id);
  const hasCharge = isRoomy && uav.battery_percent !== null && uav.battery_status !== "stale";
  return html`
    <g class="uav ${shape} ${uav.connected ? "" : "offline"}" data-uav=${uav.id} transform="translate(${point}) scale(${isRoomy ? 1 : 0.5})">
      <title>${uav.id}: ${label}</title>
      <circle class="target" r="14" />
      <path class="shape" d=${SHAPES[shape][1]} />
      ${isSelected && html`<circle class="ring" r="11" />`}
      ${isMarked && html`<circle class="marked" r="16" />`}
      ${hasCharge && html`
        <rect class="charge empty" x="-8" y="-13" height="4" width="16" />
        <rect class="charge ${hasLowBattery(uav) ? "low" : ""}" x="-8" y="-13" height="4" width=${0.16 * uav.battery_percent} />`}
    </g>`;
}

// Each name stands beside its UAV where there is room. In a crowd it shows after zooming in.
function Labels({ uavs, at }) {
  const taken = uavs.map(({ id }) => at.get(id)).map(([x, y]) => [x - 7, y - 12, x + 7, y + 6]);
  const isFree = (box) => isOnScreen(box.slice(0, 2)) && isOnScreen(box.slice(2)) && !taken.some((other) => box[0] < other[2] && other[0] < box[2] && box[1] < other[3] && other[1] < box[3]);
  return uavs.map(({ id }) => {
    const letters = [...id];
    const text = letters.length > LONGEST_LABEL ? `${letters.slice(0, LONGEST_LABEL - 1).join("")}…` : id;
    const [[x, y], width] = [at.get(id), text.length * 7];
    const corners = [[x + 11, y + 4], [x - 11 - width, y + 4], [x - width / 2, y + 20], [x - width / 2, y - 17], [x - 7, y - 17], [x + 7 - width, y + 20]];
    const box = corners.map(([left, base]) => [left, base - 10, left + width, base + 1]).find(isFree);
    if (!box) return null;
    taken.push(box);
    return html`<text key=${id} data-label=${id} x=${box[0]} y=${box[3] - 1}>${text}</text>`;
  });
}

export function Drawing({ at, links }) {
  const uavs = state.mesh.uavs.filter(({ id }) => isOnScreen(at.get(id)));
  const isRoomy = uavs.length <= MOST_LABELS;
  return html`
    <g><${Lines} at=${at} links=${links} /></g>
    <g><${Signs} at=${at} /></g>
    <g>${uavs.map((uav) => html`<${Uav} key=${uav.id} uav=${uav} point=${at.get(uav.id)} isRoomy=${isRoomy} />`)}</g>
    <g>${isRoomy && html`<${Labels} uavs=${uavs} at=${at} />`}</g>`;
}

export function Legend() {
  const key = (picture, text) => html`<span><svg viewBox="-11 -8 22 16" aria-hidden="true">${picture}</svg> ${text}</span>`;
  const shape = (classes, outline) => html`<g class="uav ${classes}"><path class="shape" d=${outline} /></g>`;
  return html`
    <details id="legend">
      <summary>Legend</summary>
      <div class="bar">
        ${Object.entries(SHAPES).map(([name, [text, outline]]) => key(shape(name, outline), text))}
        ${key(shape("active offline", SHAPES.active[1]), "not connected")}
        ${key(html`<${Sign} />`, "alert")}
        ${Object.entries(LINES).map(([kind, text]) => key(html`<path class="link ${kind}" d="M-10,0H9" />`, text))}
      </div>
    </details>`;
}
