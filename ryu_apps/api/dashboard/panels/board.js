// Which drones may be switched off, and which are to be launched.

import { inspectUav } from "../actions.js";
import { launchStanding, standingOf } from "../standing.js";
import { state } from "../state.js";
import { Badge, Button, Name, Panel, Text, html } from "../ui.js";

function SwitchOff() {
  const all = state.mesh.uavs.map((uav) => ({ uav, ...standingOf(uav) }));
  const shown = all.filter(({ uav, tone }) => uav.state === "released" || tone === "busy");
  // Those that are still on come first.
  shown.sort((a, b) => b.uav.connected - a.uav.connected);
  const row = ({ uav, tone, label, reason }) => html`
    <li key=${uav.id} data-key=${uav.id}>
      <${Button} act=${() => inspectUav(uav.id)}><${Name} text=${uav.id} /><//>
      <${Badge} tone=${tone}>${label}<//>
      <${Text}>${reason ?? (uav.connected ? "It is still on." : "It is no longer heard.")}<//>
    </li>`;
  return html`
    <${Panel} id="switch-off" title="Switch off">
      <ul class="rows scroll" tabindex="0">${shown.length ? shown.map(row) : html`<li>No UAV is released. Keep them all on.</li>`}</ul>
    <//>`;
}

function Launches() {
  const row = (launch) => {
    const { tone, label, text } = launchStanding(launch);
    return html`<li key=${launch.post}><${Badge} tone=${tone}>${label}<//><${Text}>${text}<//></li>`;
  };
  const { launches } = state.mesh;
  return html`
    <${Panel} id="launches" title="Launch">
      <ul class="rows scroll" tabindex="0">${launches.length ? launches.map(row) : html`<li>No launch is planned.</li>`}</ul>
    <//>`;
}

export function Board() {
  const hasFleet = state.mesh.uavs.some((uav) => uav.phase);
  return html`<div id="board"><${SwitchOff} />${hasFleet && html`<${Launches} />`}</div>`;
}
