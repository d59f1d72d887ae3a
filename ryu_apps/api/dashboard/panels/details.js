// One UAV, link, host, flow or stream, and what can be done to a UAV.

import { commandUav, inspectFlow, makeSpare, preview } from "../actions.js";
import { retirementOf, standingOf } from "../standing.js";
import { isOpen, state, uavNamed } from "../state.js";
import { streams } from "../streams.js";
import { Badge, Button, Name, Sentences, html, timeOfDay } from "../ui.js";
import { FlowBadge } from "./flows.js";
import { RetirementButtons } from "./retirements.js";

// With no `uav`, it registers a new one.
export function SpareForm({ uav }) {
  const serving = state.mesh.uavs.filter((other) => other.id !== uav?.id && ["active", "cordoned"].includes(other.state));
  const submit = (event) => {
    event.preventDefault();
    const form = new FormData(event.target);
    const identity = uav ? { id: uav.id } : { id: form.get("uav").trim(), dpid: Number(form.get("dpid")) };
    makeSpare({ ...identity, replaces: form.get("replaces") || null });
  };
  return html`
    <form id="spare-form" class="bar" onSubmit=${submit}>
      ${!uav && html`
        <label>Name <input name="uav" required maxlength="200" /></label>
        <label>Its switch's dpid <input name="dpid" type="number" required min="0" max=${Number.MAX_SAFE_INTEGER} /></label>`}
      <label>
        Spare for
        <select name="replaces">
          <option value="">the pool</option>
          ${serving.map(({ id }) => html`<option key=${id} value=${id}>${id}</option>`)}
        </select>
      </label>
      <button id="make-spare" onClick=${(event) => event.detail > 1 && event.preventDefault()}>Make it a spare</button>
    </form>`;
}

function UavCommands({ uav }) {
  const { tone, label, reason } = standingOf(uav);
  const retirement = retirementOf(uav);
  const isReleased = uav.state === "released";
  const isLeaving = !isReleased && retirement && isOpen(retirement);
  const isCordoned = uav.state === "cordoned" && !isLeaving;
  const hasSpare = state.mesh.uavs.some((other) => other.replaces === uav.id && other.state === "spare");
  const button = (id, text, act) => html`<${Button} key=${id} id=${id} act=${act}>${text}<//>`;
  return html`
    <p id="standing"><${Badge} tone=${tone}>${label}<//> ${reason}</p>
    <div class="bar">
      ${!isReleased && !isLeaving && button("retire", "Retire…", () => preview([uav.id]))}
      ${(isLeaving || isCordoned) && retirement && html`<${RetirementButtons} key="retirement" retirement=${retirement} />`}
      ${uav.state === "active" && button("cordon", "Cordon", () => commandUav(uav.id, "cordon"))}
      ${hasSpare && !isLeaving && button("stage", "Cordon and stage", () => commandUav(uav.id, "cordon", { stage: true }))}
      ${isCordoned && button("uncordon", "Uncordon", () => commandUav(uav.id, "uncordon"))}
      ${isReleased && button("put-back", "Put back in service", () => commandUav(uav.id, "uncordon"))}
    </div>
    ${(isReleased || (!uav.flows && !isLeaving)) && html`<${SpareForm} key=${uav.id} uav=${uav} />`}`;
}

export function Details({ kind, name, facts, alerts, flows, events }) {
  const uav = kind === "uav" && uavNamed(name);
  const event = ({ event_id: id, time, level, text }) =>
    html`<li key=${id}>${timeOfDay(time)} ${["warning", "error"].includes(level) && "⚠ "}${text}</li>`;
  return html`
    ${uav && html`<${UavCommands} uav=${uav} />`}
    <${Sentences} title="Alerts" sentences=${alerts.map((alert) => alert.text)} />
    <dl id="facts">${facts.map(({ label, text }) => html`<dt>${label}</dt><dd>${text}</dd>`)}</dl>
    <div id="details-flows" class="bar">
      ${flows.map((id) => html`<${Button} key=${id} data-key=${id} act=${() => inspectFlow(id)}><${Name} text=${id} /><//>`)}
    </div>
    <ul id="events" aria-label="Latest events">${events.toReversed().map(event)}</ul>`;
}

export function StreamDetails({ name }) {
  const flows = streams().get(name);
  if (!flows) return html`<p>The controller no longer knows this stream.</p>`;
  const viewer = (flow) => html`
    <li key=${flow.id}>
      <${Button} act=${() => inspectFlow(flow.id)}><${Name} text=${flow.dst_ip ?? flow.id} /><//>
      <${FlowBadge} flowState=${flow.state} />
      <span class="text">${flow.reason ?? flow.path.join(" → ")}</span>
    </li>`;
  return html`
    <dl><dt>Source</dt><dd>${flows[0].src_ip} on ${flows[0].src}</dd><dt>Group</dt><dd>${flows[0].group}</dd></dl>
    <p>The map shows its tree. Its viewers are:</p>
    <ul id="viewers" class="rows">${flows.map(viewer)}</ul>`;
}
