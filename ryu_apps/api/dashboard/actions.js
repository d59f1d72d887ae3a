// What each control does.

import { Refusal, post } from "./api.js";
import { USUAL_OPTIONS, refresh, state, update } from "./state.js";

const NO_ANSWER = "No answer came, so this may or may not have been carried out. Check the state before you repeat it.";

function focusInspector() {
  document.getElementById("inspector-title").focus({ preventScroll: true });
  document.getElementById("inspector").scrollIntoView({ block: "nearest" });
}

export function inspect(subject, { keepsFocus = false } = {}) {
  update({ subject, details: null, preview: null, message: null });
  if (subject && !keepsFocus) focusInspector();
  return refresh();
}

export const inspectUav = (name) => inspect({ kind: "uav", name });
export const inspectFlow = (name) => inspect({ kind: "flow", name });
export const inspectRetirement = ({ id, requested_at: requestedAt }) => inspect({ kind: "retirement", name: id, requestedAt });

// Runs one command at a time, and returns its answer, or else shows why there is none.
async function send(path, body, noAnswer = NO_ANSWER) {
  if (state.isBusy) return null;
  update({ isBusy: true, message: null });
  try {
    return await post(path, body);
  } catch (error) {
    update({ message: error instanceof Refusal ? `Refused, and nothing was changed: ${error.message}` : noAnswer });
    return null;
  } finally {
    update({ isBusy: false });
  }
}

export function select(selected) {
  update({ selected });
  if (state.subject?.kind === "preview") inspect(null);
}

export function toggle(name) {
  const selected = new Set(state.selected);
  if (!selected.delete(name)) selected.add(name);
  select(selected);
}

async function makePreview(subject, options) {
  update({ subject, options, details: null, preview: null });
  const request = { uavs: subject.uavs, ...options };
  const plan = await send("retirements", { ...request, dry_run: true }, "No preview came. Nothing was changed.");
  if (plan && state.subject === subject) update({ preview: { request, plan } });
}

export function preview(uavs) {
  if (state.isBusy) return;
  makePreview({ kind: "preview", uavs }, USUAL_OPTIONS);
  focusInspector();
}

export const previewAgain = (changes) => makePreview({ ...state.subject }, { ...state.options, ...changes });

export async function confirm() {
  if (state.isBusy || !state.preview) return;
  const { request, plan } = state.preview;
  const retirement = await send("retirements", { ...request, confirms: plan.digest });
  if (retirement) {
    update({ selected: new Set() });
    await inspectRetirement(retirement);
  } else {
    // Leave to force was for the preview that has just failed.
    update({ preview: null, options: { ...state.options, force: false } });
    focusInspector();
  }
}

export async function command(path, body) {
  const answer = await send(path, body);
  focusInspector();
  await refresh();
  return answer;
}

export const commandUav = (name, verb, body) => command(`uavs/${encodeURIComponent(name)}/${verb}`, body);

export async function makeSpare(body) {
  const spare = await command("spares", body);
  if (spare) await inspectUav(spare.id);
}
