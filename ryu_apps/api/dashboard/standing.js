// How a UAV or a launch stands, in the operator's words.

import { isCurrent, isOpen, state } from "./state.js";
import { duration } from "./ui.js";

// Returns the retirement that is taking a UAV away, or that last tried to.
export function retirementOf(uav) {
  const own = state.mesh.retirements.filter((one) => one.uavs.includes(uav.id));
  return own.find(isOpen) ?? own.at(-1);
}

function releasedStanding(uav) {
  if (uav.lacked.length) return { tone: "alarm", label: "Released by force", reason: `Not known to be safe: ${uav.lacked.join("; ")}` };
  if (!uav.safe_to_switch_off) return { tone: "unknown", label: "Released", reason: "Whether that was safe is not on record." };
  // Someone may have put it back in service meanwhile.
  if (!isCurrent()) return { tone: "unknown", label: "Unknown", reason: "It was released when the controller last answered." };
  return { tone: "safe", label: "Safe to switch off" };
}

// Returns {tone, label, reason}.
export function standingOf(uav) {
  if (uav.state === "released") return releasedStanding(uav);
  const retirement = retirementOf(uav);
  const held = retirement && [...retirement.blocked, ...retirement.waiting_for].find((one) => one.uav === uav.id);
  const hasFailed = uav.state === "cordoned" && held && ["running", "failed"].includes(retirement.state);
  if (hasFailed) return { tone: "alarm", label: "Cannot leave", reason: held.reason };
  const isLeaving = retirement && isOpen(retirement) && !retirement.released.some((one) => one.uav === uav.id);
  if (isLeaving || uav.state === "draining") return { tone: "busy", label: "Leaving, keep it on", reason: held?.reason ?? "Its flows are being handed over." };
  if (uav.state === "spare") return { tone: "plain", label: "Spare", reason: uav.replaces && `For ${uav.replaces}` };
  if (!uav.connected) return { tone: "alarm", label: "Not connected", reason: "What it carries is unknown." };
  if (uav.state === "cordoned") return { tone: "plain", label: "Cordoned, keep it on", reason: "It takes no new flows." };
  return { tone: "plain", label: "In service" };
}

export const hasLowBattery = (uav) => ["unconfirmed", "low", "critical"].includes(uav.battery_status);

// Returns {tone, label, text}.
export function launchStanding({ status, spare, post, launch_in_s: launchS, on_station_in_s: arrivalS }) {
  const when = (seconds) => (seconds > 0 ? `in ${duration(seconds)}` : `${duration(seconds)} ago`);
  const what = `${spare ?? "A spare"} to the post of ${post}`;
  if (status === "planned") return { tone: "plain", label: "Planned", text: `${what}, ${when(launchS)}` };
  if (status === "under_way") return { tone: "busy", label: "Under way", text: `${what}, there ${when(arrivalS)}` };
  if (status === "on_station") return { tone: "plain", label: "On station", text: `${spare} is at the post of ${post}` };
  const unseen = launchS > 0 ? "" : ", and not seen in flight";
  if (status === "due") return { tone: "alarm", label: "Launch now", text: `${what}: due ${when(launchS)}${unseen}` };
  if (!spare) return { tone: "alarm", label: "Launch is late", text: `No spare is ready for the post of ${post}` };
  return { tone: "alarm", label: "Launch is late", text: `${what}: due ${when(launchS)}, and not there yet` };
}
