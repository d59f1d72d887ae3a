// The table of UAVs, and the coming launches.

import { byId, html, number, setText, syncChildren } from "./dom.js";

function battery({ battery_percent: percent, battery_status: status }) {
  if (percent === null) return status;
  return status === "ok" ? `${number(percent)}%` : `${number(percent)}% ${status}`;
}

const SHOWN_LAUNCHES = 5;

function clock(seconds) {
  const whole = Math.max(Math.round(seconds), 0);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

export function drawLaunches(launches, gaps) {
  const launch = ({ post, spare, launch_in_s: start, on_station_in_s: arrival }) =>
    html("li", {}, `${spare ?? "A spare"} to ${post}: ${start > 0 ? `launch in ${clock(start)}` : `on station in ${clock(arrival)}`}`);
  const gap = ({ post, in_s: start, flows }) => html("li", { class: "alarm" }, `${post} may go unmanned in ${clock(start)} (${flows} flows)`);
  byId("launches").replaceChildren(...gaps.slice(0, 1).map(gap), ...launches.slice(0, SHOWN_LAUNCHES).map(launch));
}

function controlPath({ control, control_path: path }) {
  if (!["in-band", "lifeline"].includes(control)) return control.replaceAll("-", " ");
  return (path.slice(1).join(" → ") || "none") + (control === "lifeline" ? " (lifeline)" : "");
}

export function drawFleet(uavs, selected, toggle) {
  byId("left-head").hidden = byId("launch-panel").hidden = !uavs.some((uav) => uav.phase);
  byId("control-head").hidden = uavs.every((uav) => uav.control === "out-of-band");
  const filter = byId("filter").value.trim().toLowerCase();
  const shown = uavs.filter((uav) => uav.id.toLowerCase().includes(filter) || uav.state === filter);
  const create = (uav) => {
    const box = html("input", { type: "checkbox" });
    box.onchange = () => toggle(uav.id);
    const cells = ["", "", "soft", "soft control", "number", "number"].map((kind) => html("td", { class: kind }));
    return html("tr", {}, html("td", {}, html("label", {}, box, " ", uav.id)), ...cells);
  };
  syncChildren(byId("fleet"), shown, (uav) => uav.id, create, (row, uav) => {
    const [name, state, charge, left, control, flows, power] = row.children;
    const box = name.querySelector("input");
    box.checked = selected.has(uav.id);
    box.disabled = uav.state === "released";
    state.className = uav.state;
    setText(state, uav.connected || uav.state === "released" ? uav.state : `${uav.state}, not connected`);
    charge.className = ["low", "critical"].includes(uav.battery_status) ? "alarm" : "soft";
    setText(charge, battery(uav));
    left.hidden = byId("left-head").hidden;
    setText(left, uav.time_left_s === null ? (uav.phase ?? "").replaceAll("_", " ") : clock(uav.time_left_s));
    control.hidden = byId("control-head").hidden;
    setText(control, controlPath(uav));
    setText(flows, number(uav.flows));
    setText(power, number(uav.hover_power_w));
  });
}
