// The list of flows and streams, with those that are not up first.

import { inspect, inspectFlow } from "../actions.js";
import { state, update } from "../state.js";
import { streams } from "../streams.js";
import { Badge, Button, Name, Panel, Text, counted, html, number } from "../ui.js";

const MOST_SHOWN = 200;
const RANKS = { down: 0, pending: 1, up: 2 };

export function FlowBadge({ flowState }) {
  const [tone, label] = { down: ["alarm", "Down"], pending: ["unknown", "Pending"], up: ["plain", "Up"] }[flowState];
  return html`<${Badge} tone=${tone}>${label}<//>`;
}

function ofFlow(flow) {
  const way = `${flow.path.join(" → ")}, ${flow.protected ? "protected" : "unprotected"}`;
  return { name: flow.id, flowState: flow.state, text: flow.reason ?? way, open: () => inspectFlow(flow.id) };
}

function ofStream([name, flows]) {
  const worst = flows.toSorted((a, b) => RANKS[a.state] - RANKS[b.state])[0];
  const served = flows.filter((flow) => flow.state === "up").length;
  const text = `A stream to ${number(served)} of ${counted(flows.length, "viewer")}${worst.reason ? `: ${worst.reason}` : ""}`;
  return { name, flowState: worst.state, text, open: () => inspect({ kind: "stream", name }) };
}

export function Flows() {
  const { mesh, filters } = state;
  const wanted = filters.flows.trim().toLowerCase();
  const all = [...[...streams()].map(ofStream), ...mesh.flows.filter((flow) => !flow.group).map(ofFlow)];
  const rows = all.filter(({ name, text }) => `${name}\n${text}`.toLowerCase().includes(wanted));
  rows.sort((a, b) => RANKS[a.flowState] - RANKS[b.flowState]);
  const unread = mesh.total - mesh.flows.length;
  const filter = html`
    <input id="flow-filter" type="search" placeholder="Name or UAV" aria-label="Filter the flows" value=${filters.flows}
      onInput=${(event) => update({ filters: { ...filters, flows: event.target.value } })} />`;
  const row = ({ name, flowState, text, open }) => html`
    <li key=${name} data-key=${name}>
      <${Button} act=${open}><${Name} text=${name} /><//>
      <${FlowBadge} flowState=${flowState} />
      <${Text}>${text}<//>
    </li>`;
  return html`
    <${Panel} id="flows" title="Flows" tools=${filter}>
      <ul class="rows scroll" tabindex="0">
        ${rows.slice(0, MOST_SHOWN).map(row)}
        ${rows.length > MOST_SHOWN && html`<li key="more">and ${counted(rows.length - MOST_SHOWN, "other")}, which the filter finds</li>`}
        ${unread > 0 && html`<li key="unread">The list lacks ${counted(unread, "flow")}. A UAV's details name its own, and any that is down is an alert.</li>`}
      </ul>
    <//>`;
}
