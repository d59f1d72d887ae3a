// The preview of a retirement. Each change of an option makes a new one.

import { confirm, previewAgain } from "../actions.js";
import { state } from "../state.js";
import { Button, Name, Sentences, counted, duration, html } from "../ui.js";
import { energy } from "./retirements.js";

const MOST_FLOWS = 100;
const WITHOUT_SPARE = [[null, "as configured"], [false, "route around it"], [true, "wait for one"]];

function Options() {
  const { options, isBusy } = state;
  const tick = (name, label) => html`
    <label>
      <input id=${name} type="checkbox" checked=${options[name]} onChange=${(event) => isBusy || previewAgain({ [name]: event.target.checked })} />
      ${label}
    </label>`;
  const choice = (name, label, choices) => html`
    <label>
      ${label}
      <select id=${name} value=${String(options[name])} onChange=${(event) => isBusy || previewAgain({ [name]: choices[event.target.selectedIndex][0] })}>
        ${choices.map(([value, text]) => html`<option value=${String(value)}>${text}</option>`)}
      </select>
    </label>`;
  return html`
    <fieldset>
      <legend>Options</legend>
      ${tick("force", "Force: strand what the preview lists, and release even without evidence")}
      ${tick("urgent", "Urgent: go ahead of other retirements")}
      ${choice("mode", "Mode", [["pipelined", "pipelined"], ["serial", "serial"]])}
      ${choice("wait_for_spare", "With no spare", WITHOUT_SPARE)}
    </fieldset>`;
}

function Outcome({ request, plan }) {
  const spares = new Map(Object.entries(plan.replacements));
  const predicted = plan.predicted[plan.mode];
  const lastMs = Math.max(0, ...predicted.releases.map((one) => one.time_ms));
  const handover = (name) => html`
    <li key=${name}><${Name} text=${name} /> leaves, ${spares.has(name) ? html`for <${Name} text=${spares.get(name)} />` : "with no spare"}</li>`;
  return html`
    <${Sentences} title="This would strand" sentences=${plan.stranded} />
    <${Sentences} title="This would overload" sentences=${plan.overloaded} />
    <ul>${request.uavs.map(handover)}</ul>
    <p>The map shows the new paths of ${counted(plan.flows.length, "flow")}.</p>
    <p>It should take ${duration(lastMs / 1000, 1)} and ${energy(predicted.energy_j, predicted.rules_energy_j)}.</p>
    <details>
      <summary>The new paths, in order</summary>
      <dl>
        ${plan.flows.slice(0, MOST_FLOWS).map((flow) => html`<dt><${Name} text=${flow.id} /></dt><dd>${flow.new_path.join(" → ") || "none"}</dd>`)}
      </dl>
      ${plan.flows.length > MOST_FLOWS && html`<p>and ${counted(plan.flows.length - MOST_FLOWS, "other")}</p>`}
    </details>`;
}

export const Preview = () => html`${state.preview && html`<${Outcome} ...${state.preview} />`}<${Options} />`;

// These stand at the foot of the inspector, where a retirement has no button.
export function PreviewButtons() {
  const { preview, options, isBusy } = state;
  if (!preview) return html`<${Button} key="again" id="preview-again" disabled=${isBusy} act=${() => previewAgain({})}>Preview again<//>`;
  const isStranding = preview.plan.stranded.length > 0 && !options.force;
  return html`
    <${Button} key="confirm" id="confirm" class=${options.force ? "danger" : "primary"} disabled=${isStranding} act=${confirm}>
      ${options.force ? "Confirm, with force" : "Confirm retirement"}
    <//>`;
}
