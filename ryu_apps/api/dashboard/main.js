// The page's state, and what each control does to it.

import { Refusal, api } from "./api.js";
import { drawAlerts, drawDetails } from "./diagnosis.js";
import { byId, html, number, setText, syncChildren } from "./dom.js";
import { drawFleet, drawLaunches } from "./fleet.js";
import { bringIntoView, drawMap, setUpMap } from "./map.js";
import { drawHistory, drawPlan } from "./plan.js";

const REFRESH_MS = 1000;
const RUNNING_REFRESH_MS = 200;
const MOST_FLOWS = 1000;
const selected = new Set();
let mesh = { uavs: [], links: [], flows: [], total: 0, retirements: [], launches: [], gaps: [], alerts: [] };
let shown = null;
let subject = null; // whose details are open, by kind and name
let details = null;
let wake = () => {};

function show(next) {
  shown = next;
  drawPlan(shown);
}

function toggle(id) {
  if (!selected.delete(id)) selected.add(id);
  dropPreview();
  draw();
}

async function loadDetails() {
  const asked = subject;
  const found = asked && (await api(`describe?${new URLSearchParams(asked)}`).catch(forgetIfRefused));
  if (asked === subject) details = found;
}

// Its subject is gone.
function forgetIfRefused(error) {
  if (error instanceof Refusal) return null;
  throw error;
}

async function open(next, uavs = []) {
  subject = next;
  byId("flow").value = next?.kind === "flow" ? next.name : "";
  draw();
  await loadDetails().catch(console.debug);
  draw();
  bringIntoView(uavs);
}

const openFlow = (name) => open({ kind: "flow", name });

function openAlert({ kind, subject: name, uavs }) {
  const kinds = { flow_down: "flow", link_lost: "link", link_flapping: "link", retirement_blocked: "retirement" };
  if (uavs.length) open({ kind: kinds[kind] ?? "uav", name }, uavs).then(() => byId("details-title").focus());
}

// What is confirmed must be what was previewed.
function dropPreview() {
  if (shown?.preview) show(null);
}

function drawFlows() {
  const some = mesh.through ? `those through ${mesh.through}` : `first ${number(mesh.flows.length)}; select a UAV to narrow`;
  const hint = mesh.total > mesh.flows.length ? some : "none";
  const options = [{ id: "", label: hint }, ...mesh.flows.map(({ id, src, dst, protected: safe }) => ({ id, label: `${id}: ${src} → ${dst}${safe ? " (protected)" : ""}` }))];
  syncChildren(byId("flow"), options, ({ id }) => id, ({ id }) => html("option", { value: id }), (option, { label }) => setText(option, label));
  const flow = mesh.flows.find(({ id }) => id === byId("flow").value);
  const protection = flow?.protected ? "protected" : `unprotected: ${flow?.unprotected_because}`;
  setText(byId("flow-path"), flow ? `${flow.path.join(" → ")} (${flow.state}) · ${protection}` : "");
  return flow;
}

function draw() {
  const { uavs, links, total, retirements } = mesh;
  const connected = uavs.filter((uav) => uav.connected).length;
  setText(byId("summary"), `${number(connected)} of ${number(uavs.length)} UAVs connected · ${number(links.length)} links · ${number(total)} flows`);
  const flow = drawFlows();
  drawAlerts(mesh.alerts, openAlert);
  drawDetails(details, openFlow);
  const marked = details?.kind === "flow" ? [] : (details?.uavs ?? []);
  drawMap({ uavs, links, threshold: mesh.snr_threshold_db, selected, flow, alerts: mesh.alerts, marked });
  drawFleet(uavs, selected, toggle);
  drawLaunches(mesh.launches, mesh.gaps);
  drawHistory(retirements, shown?.retirement?.id, (id) => act(async () => show({ retirement: await api(`retirements/${id}`) })));
  setText(byId("preview"), selected.size ? `Preview retiring ${selected.size}` : "Preview");
  byId("preview").disabled = byId("clear").disabled = !selected.size;
}

async function act(action) {
  byId("error").hidden = true;
  try {
    await action();
    byId("plan-title").focus();
  } catch (error) {
    byId("error").textContent = error instanceof Refusal ? error.message : "The controller did not answer.";
    byId("error").hidden = false;
  }
  wake();
}

async function refresh() {
  const through = mesh.total > MOST_FLOWS && [...selected].at(-1);
  const narrowed = through ? `&through=${encodeURIComponent(through)}` : "";
  const paths = ["alerts", "uavs", "links", "fleet", "retirements", `flows?rules=false&limit=${MOST_FLOWS}${narrowed}`];
  const total = mesh.total;
  mesh = Object.assign({}, ...(await Promise.all(paths.map((path) => api(path)))), through ? { total, through } : {});
  for (const id of selected) if (!mesh.uavs.some((uav) => uav.id === id && uav.state !== "released")) selected.delete(id);
  const before = shown;
  const latest = mesh.retirements.find(({ id }) => id === before?.retirement?.id);
  // The list leaves out the plan and the evidence, which are large.
  const gist = (one) => JSON.stringify([one.state, one.released.length, one.replacements, one.blocked, one.waiting_for]);
  if (latest && gist(latest) !== gist(before.retirement)) {
    const retirement = await api(`retirements/${latest.id}`);
    if (shown === before) show({ retirement });
  }
  await loadDetails();
  draw();
}

setUpMap((kind, name) => {
  if (kind === "uav") toggle(name);
  open({ kind, name });
});
byId("filter").oninput = draw;
byId("flow").onchange = () => open(byId("flow").value ? { kind: "flow", name: byId("flow").value } : null);
byId("details-close").onclick = () => open(null);
byId("mode").onchange = dropPreview;
byId("force").onchange = () => drawPlan(shown);
byId("clear").onclick = () => {
  selected.clear();
  dropPreview();
  draw();
};
const currentRequest = () => ({ uavs: [...selected], mode: byId("mode").value });
byId("request").onsubmit = (event) => {
  event.preventDefault();
  act(async () => {
    const request = currentRequest();
    const preview = await api("retirements", { ...request, dry_run: true });
    byId("force").checked = false;
    if (JSON.stringify(request) === JSON.stringify(currentRequest())) show({ preview, request });
  });
};
byId("confirm").onclick = () =>
  act(async () => {
    show({ retirement: await api("retirements", { ...shown.request, force: byId("force").checked }) });
    selected.clear();
  });
for (const verb of ["cancel", "retry"]) {
  byId(verb).onclick = () => act(async () => show({ retirement: await api(`retirements/${shown.retirement.id}/${verb}`, {}) }));
}

for (;;) {
  const gone = await refresh().then(() => false, (error) => (console.debug(error), true));
  byId("gone").hidden = !gone;
  document.body.classList.toggle("gone", gone);
  const hurry = !gone && shown?.retirement?.state === "running";
  await new Promise((resolve) => {
    wake = resolve;
    setTimeout(resolve, (hurry ? RUNNING_REFRESH_MS : REFRESH_MS) * Math.max(1, mesh.uavs.length / 300));
  });
}
