// The list of retirements, and one of them in full.

import { command, inspectRetirement, preview } from "../actions.js";
import { isOpen, state } from "../state.js";
import { Badge, Button, Name, Panel, Sentences, counted, duration, html, joules, number, timeOfDay } from "../ui.js";

const MOST_SHOWN = 100;
const MOST_NAMED = 4;
const TONES = { waiting: "busy", running: "busy", done: "plain", failed: "alarm", cancelled: "plain" };

export function energy(totalJ, rulesJ) {
  const parts = typeof rulesJ === "number" ? ` (${joules(rulesJ)} for the rules, ${joules(totalJ - rulesJ)} for the proof)` : "";
  return joules(totalJ) + parts;
}

export function RetirementButtons({ retirement }) {
  const { id, force, uavs, released } = retirement;
  if (isOpen(retirement)) return html`<${Button} id="cancel" act=${() => command(`retirements/${id}/cancel`)}>Cancel ${id}<//>`;
  if (retirement.state === "done") return null;
  // Force is never repeated unseen.
  const remaining = uavs.filter((name) => !released.some((one) => one.uav === name));
  const retry = force ? () => preview(remaining) : () => command(`retirements/${id}/retry`);
  return html`<${Button} id="retry" act=${retry}>Retry ${id}${force ? "…" : ""}<//>`;
}

function Releases({ retirement }) {
  const spares = new Map(Object.entries(retirement.replacements));
  const time = (ms) => (typeof ms === "number" ? duration(ms / 1000, 2) : "–");
  const row = (name) => {
    const release = retirement.released.find((one) => one.uav === name);
    return html`
      <tr key=${name}>
        <td><${Name} text=${name} /></td><td><${Name} text=${spares.get(name) ?? "none"} /></td>
        <td class="number">${time(release?.rules_done_ms)}</td><td class="number">${time(release?.time_ms)}</td>
      </tr>`;
  };
  return html`
    <table id="timeline">
      <thead><tr><th>UAV</th><th>Spare</th><th class="number">Rules done</th><th class="number">Released</th></tr></thead>
      <tbody>${retirement.uavs.map(row)}</tbody>
    </table>`;
}

function Evidence({ uav, evidence }) {
  const hops = (crossed) => crossed.map(({ from, to }) => `${from} → ${to}`).join(", ") || "none";
  return html`
    <details class="evidence">
      <summary>Evidence for <${Name} text=${uav} /></summary>
      <dl>
        <dt>New hops</dt><dd>${hops(evidence.new_way)}</dd>
        <dt>Old hops, now empty</dt><dd>${hops(evidence.old_way)}</dd>
        <dt>Tables checked</dt><dd>${number(evidence.tables_checked)}</dd>
        <dt>Quiet for</dt><dd>${evidence.quiet_ms === null ? "not read" : duration(evidence.quiet_ms / 1000, 1)}</dd>
      </dl>
    </details>`;
}

export function RetirementDetails({ retirement }) {
  const { blocked, waiting_for: waitingFor, released, plan } = retirement;
  const held = [...blocked, ...(isOpen(retirement) ? waitingFor : [])].map(({ uav, reason }) => `${uav}: ${reason}`);
  const lacked = released.flatMap(({ uav, evidence }) => (evidence?.lacked ?? []).map((text) => `${uav}: ${text}`));
  const predicted = plan?.predicted[retirement.mode];
  return html`
    <div class="bar"><${RetirementButtons} retirement=${retirement} /></div>
    <${Sentences} title="Released by force, and not known to be safe" sentences=${lacked} />
    <${Sentences} title="Held" sentences=${held} />
    <${Releases} retirement=${retirement} />
    <dl>
      <dt>Requested</dt><dd>at ${timeOfDay(retirement.requested_at)}, by ${retirement.cause}</dd>
      <dt>Mode</dt><dd>${retirement.mode}${retirement.force && ", with force"}</dd>
      ${predicted && html`<dt>Predicted</dt><dd>${energy(predicted.energy_j, predicted.rules_energy_j)}</dd>`}
      <dt>Measured</dt><dd>${energy(retirement.measured_energy_j, retirement.rules_energy_j)}</dd>
      ${retirement.waiting_ms > 0 && html`<dt>Waiting for spares</dt><dd>${duration(retirement.waiting_ms / 1000)}, ${joules(retirement.waiting_energy_j)}</dd>`}
    </dl>
    ${released.filter((one) => one.evidence).map((one) => html`<${Evidence} key=${one.uav} ...${one} />`)}`;
}

export function Retirements() {
  const all = state.mesh.retirements.toReversed();
  const row = (one) => {
    const names = one.uavs.length > MOST_NAMED ? counted(one.uavs.length, "UAV") : one.uavs.join(", ");
    return html`
      <li key=${one.id} data-key=${one.id}>
        <${Button} act=${() => inspectRetirement(one)}>${one.id}<//>
        <${Badge} tone=${one.force ? "alarm" : TONES[one.state]}>${one.state}${one.force && ", with force"}<//>
        <span class="text"><${Name} text=${names} /> at ${timeOfDay(one.requested_at)}</span>
      </li>`;
  };
  return html`
    <${Panel} id="history" title="Retirements">
      <ul class="rows scroll" tabindex="0">
        ${all.length ? all.slice(0, MOST_SHOWN).map(row) : html`<li>There has been none.</li>`}
        ${all.length > MOST_SHOWN && html`<li key="more">and ${counted(all.length - MOST_SHOWN, "earlier one")}</li>`}
      </ul>
    <//>`;
}
