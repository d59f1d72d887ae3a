// The picture of the mesh.

import { byId, html, number, svg } from "./dom.js";
import { place } from "./placement.js";

const SHAPES = {
  active: "M-6,0a6,6 0 1,0 12,0a6,6 0 1,0 -12,0",
  spare: "M0,-6L6,0L0,6L-6,0Z",
  cordoned: "M-6,-6H6V6H-6Z",
  draining: "M-8,-6H8L0,8Z",
  released: "M-4,-4L4,4M4,-4L-4,4",
};
const LINKS = { strong: "SNR 6 dB or more over the threshold", fair: "2 to 6 dB, or unknown", weak: "under 2 dB", fading: "fading", lossy: "loses 5% or more", slow: "delays by 50 ms or more" };
const LOADED = { loaded: "carries 0.1 Mbit/s or more", full: "80% of its rate or more" };
const MOST_TITLES = 600;
const MOST_LABELS = 120;
const MARGIN = 34;
const canvas = byId("mesh");
const view = { zoom: 1, x: 0, y: 0 };
let scene = null;

function linkClass(link, threshold) {
  const margin = link.snr_db === null ? 3 : link.snr_db - threshold;
  if (link.fading) return "fading";
  if (link.loss_percent >= 5) return "lossy";
  if (link.delay_ms >= 50) return "slow";
  return margin >= 6 ? "strong" : margin >= 2 ? "fair" : "weak";
}

function loadClass({ load_mbit_s: load, rate_mbit_s: rate }) {
  return rate && load >= 0.8 * rate ? "full" : load >= 0.1 ? "loaded" : null;
}

function figures(link) {
  const rate = link.rate_mbit_s ? ` of ${number(link.rate_mbit_s, 2)}` : "";
  return `${link.a} – ${link.b}: ${number(link.loss_percent, 1)}% loss, ${number(link.delay_ms)} ms, ${number(link.load_mbit_s, 2)}${rate} Mbit/s`;
}

function project(uavs, links, width, height) {
  const points = place(uavs, links);
  const [xs, ys] = [0, 1].map((axis) => [...points.values()].map((point) => point[axis]));
  const [left, right, bottom, top] = [Math.min(...xs), Math.max(...xs), Math.min(...ys), Math.max(...ys)];
  const scale = view.zoom * Math.min((width - 3 * MARGIN) / (right - left || 1), (height - 2 * MARGIN) / (top - bottom || 1));
  const screen = new Map();
  const crowd = new Map();
  // A spare shares its original's place. Whichever is in service keeps it.
  const aside = (uav) => Number(uav.state === "released" || Boolean(uav.replaces));
  for (const uav of [...uavs].sort((a, b) => aside(a) - aside(b))) {
    const [x, y] = points.get(uav.id);
    const others = crowd.get(`${x},${y}`) ?? 0;
    crowd.set(`${x},${y}`, others + 1);
    screen.set(uav.id, [
      width / 2 + view.x + (x - (left + right) / 2) * scale + (others ? 5 : 0),
      height / 2 + view.y - (y - (bottom + top) / 2) * scale + Math.min(others, 3) * 13,
    ]);
  }
  return screen;
}

// Beside the UAV where there is room. In a crowd the name shows on hover, or after zooming in.
function placeLabel(text, x, y, gap, taken) {
  const width = text.length * 6.5;
  for (const [dx, dy] of [[gap, 4], [-gap - width, 4], [-width / 2, gap + 9], [-width / 2, -17]]) {
    const box = [x + dx, y + dy - 9, x + dx + width, y + dy + 1];
    if (!taken.some((other) => box[0] < other[2] && other[0] < box[2] && box[1] < other[3] && other[1] < box[3])) {
      taken.push(box);
      return { x: dx, y: dy };
    }
  }
  return null;
}

const warningSign = () => svg("g", { class: "sign" }, svg("path", { d: "M0,-8L8,6H-8Z" }), svg("path", { class: "mark", d: "M0,-3V1M0,3V4.5" }));

// An alert that is about a flow or a split names many UAVs, of which none is at fault.
function drawAlerts(alerts, at, line) {
  const drawn = new Map();
  for (const { kind, subject, text, uavs } of alerts) {
    const isLink = kind.startsWith("link_");
    if (["flow_down", "split"].includes(kind) || !uavs.length || !uavs.every((id) => at.has(id))) continue;
    for (const ends of isLink ? [uavs] : uavs.map((id) => [id])) {
      const [x, y] = [0, 1].map((axis) => ends.reduce((sum, id) => sum + at.get(id)[axis], 0) / ends.length);
      const sign = svg("g", { transform: isLink ? `translate(${x},${y})` : `translate(${x - 15},${y - 12})` }, warningSign());
      const lost = kind === "link_lost" ? [svg("path", { class: "link lost", d: line(ends) })] : [];
      const name = isLink ? { "data-link": subject } : { "data-uav": ends[0] };
      if (!drawn.has(ends.join("\n"))) drawn.set(ends.join("\n"), svg("g", { class: "alert", ...name }, svg("title", {}, text), ...lost, sign));
    }
  }
  return drawn.values();
}

function drawUav(uav, [x, y], roomy, selected, taken) {
  const classes = `uav ${uav.state} ${uav.connected ? "" : "offline"}`;
  const size = roomy || selected || uav.state === "draining" ? 1 : 0.5;
  const group = svg("g", { class: classes, transform: `translate(${x},${y}) scale(${size})`, "data-uav": uav.id },
    svg("title", {}, `${uav.id}: ${uav.state}`), svg("circle", { class: "target", r: 14 }), svg("path", { class: "shape", d: SHAPES[uav.state] }));
  if (selected) group.append(svg("circle", { class: "ring", r: 11 }));
  const label = roomy && placeLabel(uav.id, x, y, selected ? 13 : 9, taken);
  if (label) group.append(svg("text", label, uav.id));
  if (roomy && uav.battery_percent !== null && uav.battery_status !== "stale") {
    const bar = { x: -8, y: -13, height: 4 };
    const low = ["low", "critical"].includes(uav.battery_status);
    group.append(
      svg("rect", { ...bar, class: "charge empty", width: 16 }),
      svg("rect", { ...bar, class: low ? "charge low" : "charge", width: 0.16 * uav.battery_percent }),
    );
  }
  return group;
}

export function drawMap(next = scene) {
  scene = next;
  if (!scene?.uavs.length) return;
  const { uavs, links, threshold, selected, flow, alerts, marked } = scene;
  const path = flow?.path ?? [];
  const { width, height } = canvas.getBoundingClientRect();
  const at = project(uavs, links, width, height);
  const line = (ids) => `M${ids.filter((id) => at.has(id)).map((id) => at.get(id).map(Math.round)).join("L")}`;
  const strokes = { loaded: "", full: "", weak: "", fair: "", strong: "", fading: "", slow: "", lossy: "", backup: (flow?.backups ?? []).map(line).join(""), picked: path.length > 1 ? line(path) : "" };
  for (const link of links) {
    for (const kind of [loadClass(link), linkClass(link, threshold)]) if (kind) strokes[kind] += line([link.a, link.b]);
  }
  const titled = links.length <= MOST_TITLES ? links : [];
  const visible = uavs.filter(({ id }) => at.get(id).every((value, axis) => value > -9 && value < [width, height][axis] + 9));
  const taken = visible.map(({ id }) => at.get(id)).map(([x, y]) => [x - 7, y - 12, x + 7, y + 6]);
  canvas.replaceChildren(
    ...Object.entries(strokes).map(([kind, d]) => svg("path", { class: `link ${kind}`, d })),
    ...titled.map((link) => svg("path", { class: "link hover", "data-link": `${link.a}-${link.b}`, d: line([link.a, link.b]) }, svg("title", {}, figures(link)))),
    ...drawAlerts(alerts, at, line),
    ...marked.filter((id) => at.has(id)).map((id) => svg("circle", { class: "marked", cx: at.get(id)[0], cy: at.get(id)[1], r: 17 })),
    ...visible.map((uav) => drawUav(uav, at.get(uav.id), visible.length <= MOST_LABELS, selected.has(uav.id), taken)),
  );
}

function zoomBy(factor, x = 0, y = 0) {
  const applied = Math.min(Math.max(view.zoom * factor, 0.5), 200) / view.zoom;
  Object.assign(view, { zoom: view.zoom * applied, x: x + (view.x - x) * applied, y: y + (view.y - y) * applied });
  drawMap();
}

function moveBy(dx, dy) {
  Object.assign(view, { x: view.x + dx, y: view.y + dy });
  drawMap();
}

export function bringIntoView(ids) {
  if (!ids.length || !scene?.uavs.length) return;
  canvas.scrollIntoView({ block: "nearest" });
  const { width, height } = canvas.getBoundingClientRect();
  const point = project(scene.uavs, scene.links, width, height).get(ids[0]);
  if (point && (point[0] < 0 || point[0] > width || point[1] < 0 || point[1] > height)) moveBy(width / 2 - point[0], height / 2 - point[1]);
}

export function setUpMap(pick) {
  const key = (picture, text) => html("span", {}, svg("svg", { viewBox: "-11 -8 22 16" }, picture), text);
  const shape = (classes, d) => svg("g", { class: classes }, svg("path", { class: "shape", d }));
  byId("legend").append(
    ...Object.entries(SHAPES).map(([state, d]) => key(shape(state, d), state)),
    key(shape("active offline", SHAPES.active), "not connected"),
    key(warningSign(), "alert"),
    ...Object.entries({ ...LINKS, ...LOADED, lost: "lost", picked: "the flow", backup: "its backups" }).map(([kind, text]) => key(svg("path", { class: `link ${kind}`, d: "M-10,0H9" }), text)),
  );
  byId("zoom-in").onclick = () => zoomBy(1.5);
  byId("zoom-out").onclick = () => zoomBy(1 / 1.5);
  byId("zoom-fit").onclick = () => {
    Object.assign(view, { zoom: 1, x: 0, y: 0 });
    drawMap();
  };
  canvas.onwheel = (event) => {
    event.preventDefault();
    const box = canvas.getBoundingClientRect();
    zoomBy(event.deltaY < 0 ? 1.25 : 0.8, event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2);
  };
  // On the press, for a refresh may replace the shape before the click ends.
  canvas.onpointerdown = (event) => {
    const { uav, link } = event.target.closest("[data-uav], [data-link]")?.dataset ?? {};
    if (uav ?? link) pick(uav ? "uav" : "link", uav ?? link);
  };
  canvas.onpointermove = (event) => event.buttons && moveBy(event.movementX, event.movementY);
  canvas.onkeydown = (event) => {
    const step = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
    if (step) {
      event.preventDefault();
      moveBy(...step);
    }
  };
  new ResizeObserver(() => drawMap()).observe(canvas);
}
