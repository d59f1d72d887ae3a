// The table of UAVs.

import { byId, html, number, setText, syncChildren } from "./dom.js";

function battery({ battery_percent: percent, battery_status: status }) {
  if (percent === null) return status;
  return status === "ok" ? `${number(percent)}%` : `${number(percent)}% ${status}`;
}

function controlPath({ control, control_path: path }) {
  if (!["in-band", "lifeline"].includes(control)) return control.replaceAll("-", " ");
  return (path.slice(1).join(" → ") || "none") + (control === "lifeline" ? " (lifeline)" : "");
}

export function drawFleet(uavs, selected, toggle) {
  byId("control-head").hidden = uavs.every((uav) => uav.control === "out-of-band");
  const filter = byId("filter").value.trim().toLowerCase();
  const shown = uavs.filter((uav) => uav.id.toLowerCase().includes(filter) || uav.state === filter);
  const create = (uav) => {
    const box = html("input", { type: "checkbox" });
    box.onchange = () => toggle(uav.id);
    const cells = ["", "", "soft control", "number", "number"].map((kind) => html("td", { class: kind }));
    return html("tr", {}, html("td", {}, html("label", {}, box, " ", uav.id)), ...cells);
  };
  syncChildren(byId("fleet"), shown, (uav) => uav.id, create, (row, uav) => {
    const [name, state, charge, control, flows, power] = row.children;
    const box = name.querySelector("input");
    box.checked = selected.has(uav.id);
    box.disabled = uav.state === "released";
    state.className = uav.state;
    setText(state, uav.connected || uav.state === "released" ? uav.state : `${uav.state}, not connected`);
    charge.className = ["low", "critical"].includes(uav.battery_status) ? "alarm" : "soft";
    setText(charge, battery(uav));
    control.hidden = byId("control-head").hidden;
    setText(control, controlPath(uav));
    setText(flows, number(uav.flows));
    setText(power, number(uav.hover_power_w));
  });
}
