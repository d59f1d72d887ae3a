// What needs the operator now, the most pressing first.

import { inspect, preview } from "../actions.js";
import { launchStanding } from "../standing.js";
import { isCurrent, state, uavNamed } from "../state.js";
import { Badge, Button, Panel, Text, counted, duration, html, timeOfDay } from "../ui.js";

const MOST_SHOWN = 100;
const SUBJECT_KINDS = { flow_down: "flow", link_lost: "link", link_flapping: "link", retirement_blocked: "retirement", duplicate_address: "host" };

function whyUnknown() {
  const { health, mesh } = state;
  if (!isCurrent()) return "The controller has not answered, so faults may be missing here.";
  if (health.status === "recovering") return "The controller has restarted, and is reading the switches. Faults may be missing here.";
  if (!mesh.uavs.length) return "No UAV has connected yet.";
  return mesh.complete ? null : "Parts of the mesh are yet to be heard from, so faults may be missing here.";
}

function fromAlert({ kind, subject: name, text, since, uavs }) {
  const isBattery = kind === "battery_low";
  const mayRetire = isBattery && uavNamed(name)?.state === "active";
  return {
    key: `${kind} ${name}`,
    label: isBattery ? "Battery" : "Alert",
    text: `${text} (since ${timeOfDay(since)})`,
    subject: uavs.length ? { kind: SUBJECT_KINDS[kind] ?? "uav", name } : null,
    extra: mayRetire && html`<${Button} act=${() => preview([name])}>Retire…<//>`,
  };
}

function needs() {
  const { launches, gaps, alerts } = state.mesh;
  const due = launches.filter(({ status }) => ["due", "late"].includes(status));
  const gapText = ({ post, in_s: start, flows }) =>
    `The post of ${post} may go unmanned in ${duration(start)}. It carries ${counted(flows, "flow")}.`;
  return [
    ...due.map((launch) => ({ key: `launch ${launch.post}`, ...launchStanding(launch) })),
    ...alerts.filter(({ kind }) => kind === "battery_low").map(fromAlert),
    ...alerts.filter(({ kind }) => kind !== "battery_low").map(fromAlert),
    ...gaps.map((gap) => ({ key: `gap ${gap.post}`, label: "Too few spares", text: gapText(gap) })),
  ];
}

const Need = ({ id, label, text, subject, extra }) => html`
  <li data-key=${id}>
    <${Badge} tone="alarm">${label}<//>
    <${Text}>${text}<//>
    ${subject && html`<${Button} class="show" act=${() => inspect(subject)}>Show<//>`}
    ${extra}
  </li>`;

export function Needs() {
  const [items, unknown] = [needs(), whyUnknown()];
  const count = items.length ? html`<${Badge} tone="alarm">${counted(items.length, "thing")}<//>` : null;
  const allClear = !unknown && !count && html`<${Badge} tone="safe">No alerts<//>`;
  const verdict = html`<span id="alert-count" aria-live="polite">${count}${allClear}</span>`;
  return html`
    <${Panel} id="needs" title="What needs you now" tools=${verdict}>
      <ul id="alerts" class="rows scroll" tabindex="0">
        ${unknown && html`<li key="unknown"><${Badge} tone="unknown">Unknown<//><span class="text">${unknown}</span></li>`}
        ${items.slice(0, MOST_SHOWN).map(({ key, ...item }) => html`<${Need} key=${key} id=${key} ...${item} />`)}
        ${items.length > MOST_SHOWN && html`<li key="more">and ${counted(items.length - MOST_SHOWN, "other")}</li>`}
      </ul>
    <//>`;
}
