// The list of UAVs. Its rows keep their places, so that a tap meets what it was aimed at.

import { inspect, inspectUav, preview, select, toggle } from "../actions.js";
import { hasLowBattery, standingOf } from "../standing.js";
import { state, update } from "../state.js";
import { Badge, Button, Name, Panel, counted, duration, html, number } from "../ui.js";

function Battery({ uav }) {
  const { battery_percent: percent, battery_status: status, time_left_s: leftS } = uav;
  const charge = percent === null ? "" : `${number(percent)}% `;
  const left = leftS !== null && html`<div class="soft">${duration(Math.max(leftS, 0))} left</div>`;
  if (hasLowBattery(uav)) return html`<${Badge} tone="alarm">${charge}${status}<//>${left}`;
  return html`${status === "ok" ? charge : html`<span class="soft">${charge}${status}</span>`}${left}`;
}

function Row({ uav }) {
  const { tone, label, reason } = standingOf(uav);
  const isShown = state.subject?.kind === "uav" && state.subject.name === uav.id;
  return html`
    <tr data-key=${uav.id} aria-current=${isShown}>
      <td>
        <input type="checkbox" aria-label="Select ${uav.id} to retire" checked=${state.selected.has(uav.id)}
          disabled=${uav.state === "released"} onChange=${() => toggle(uav.id)} />
      </td>
      <td><${Button} act=${() => inspectUav(uav.id)}><${Name} text=${uav.id} /><//></td>
      <td><${Badge} tone=${tone}>${label}<//>${tone !== "plain" && reason && html`<div class="soft cut" title=${reason}>${reason}</div>`}</td>
      <td><${Battery} uav=${uav} /></td>
      <td class="number">${number(uav.flows)}</td>
    </tr>`;
}

export function Uavs() {
  const { mesh, selected, filters } = state;
  const wanted = filters.uavs.trim().toLowerCase();
  const shown = mesh.uavs.filter((uav) => `${uav.id}\n${standingOf(uav).label}`.toLowerCase().includes(wanted));
  const filter = html`
    <input id="filter" type="search" placeholder="Name or state" aria-label="Filter the UAVs" value=${filters.uavs}
      onInput=${(event) => update({ filters: { ...filters, uavs: event.target.value } })} />`;
  return html`
    <${Panel} id="uavs" title="UAVs" tools=${filter}>
      <div class="scroll">
        <table>
          <thead><tr><th aria-label="Selected"></th><th>UAV</th><th>State</th><th>Battery</th><th class="number">Flows</th></tr></thead>
          <tbody id="fleet">${shown.map((uav) => html`<${Row} key=${uav.id} uav=${uav} />`)}</tbody>
        </table>
      </div>
      <div class="bar">
        <${Button} id="preview" class="primary" disabled=${!selected.size} act=${() => preview([...selected])}>
          ${selected.size ? `Retire ${counted(selected.size, "UAV")}…` : "Retire…"}
        <//>
        <${Button} id="clear" disabled=${!selected.size} act=${() => select(new Set())}>Clear<//>
        <${Button} id="new-spare" class="push" act=${() => inspect({ kind: "new spare" })}>Add a spare…<//>
      </div>
    <//>`;
}
