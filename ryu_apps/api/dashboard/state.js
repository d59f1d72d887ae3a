// All that the page knows, and how it is read from the controller.

import { Refusal, get } from "./api.js";

const REFRESH_MS = 1000;
const RUNNING_REFRESH_MS = 300;
const FRESH_MS = 6000;
const UAVS_A_REFRESH = 300; // a larger mesh is read less often
const MOST_FLOWS = 1000;
export const USUAL_OPTIONS = { mode: "pipelined", urgent: false, force: false, wait_for_spare: null };

export const state = {
  mesh: { uavs: [], links: [], flows: [], total: 0, retirements: [], launches: [], gaps: [], alerts: [] },
  health: null,
  heardAt: null,
  hasFailed: false, // the latest refresh
  selected: new Set(), // for a retirement
  // What the inspector shows: {kind, name}, and for a retirement its `requestedAt`.
  subject: null,
  details: null,
  options: USUAL_OPTIONS,
  preview: null, // {request, plan}
  message: null, // about the latest command
  isBusy: false,
  filters: { uavs: "", flows: "" },
};

let draw = () => {};
let wake = () => {};
let reads = 0;

export function update(changes = {}) {
  Object.assign(state, changes);
  draw();
}

const slowness = () => Math.max(1, state.mesh.uavs.length / UAVS_A_REFRESH);

// A tablet that has slept has missed its refreshes without seeing one fail.
export const isCurrent = () => !state.hasFailed && Date.now() - state.heardAt < FRESH_MS * slowness();

export const uavNamed = (name) => state.mesh.uavs.find((uav) => uav.id === name);

export const isOpen = (retirement) => ["waiting", "running"].includes(retirement.state);

async function readDetails(subject) {
  try {
    if (subject.kind === "retirement") {
      const retirement = await get(`retirements/${subject.name}`);
      // A controller that keeps no state uses the same ids again after a restart.
      subject.requestedAt ??= retirement.requested_at;
      return retirement.requested_at === subject.requestedAt ? { retirement } : { isGone: true };
    }
    if (!["uav", "link", "host", "flow"].includes(subject.kind)) return null;
    return await get(`describe?${new URLSearchParams({ kind: subject.kind, name: subject.name })}`);
  } catch (error) {
    if (error instanceof Refusal) return { isGone: true };
    throw error;
  }
}

export async function refresh() {
  const [read, askedAt, subject] = [++reads, Date.now(), state.subject];
  const routes = ["alerts", "uavs", "links", "fleet", "retirements", `flows?rules=false&limit=${MOST_FLOWS}`];
  try {
    const [health, details, ...parts] = await Promise.all([get("health"), subject && readDetails(subject), ...routes.map(get)]);
    if (read !== reads) return; // a later read knows better
    const mesh = Object.assign({}, ...parts);
    const canLeave = new Set(mesh.uavs.filter((uav) => uav.state !== "released").map((uav) => uav.id));
    const selected = new Set([...state.selected].filter((name) => canLeave.has(name)));
    update({ mesh, health, selected, heardAt: askedAt, hasFailed: false, ...(subject === state.subject && { details }) });
  } catch (error) {
    console.debug(error);
    if (read === reads) update({ hasFailed: true });
  }
}

export async function follow(drawPage) {
  draw = drawPage;
  draw();
  setInterval(draw, REFRESH_MS);
  document.addEventListener("visibilitychange", () => {
    draw();
    wake();
  });
  for (;;) {
    await refresh();
    const isRunning = isCurrent() && state.mesh.retirements.some((one) => one.state === "running");
    await new Promise((resolve) => {
      wake = resolve;
      setTimeout(resolve, (isRunning ? RUNNING_REFRESH_MS : REFRESH_MS) * slowness());
    });
  }
}
