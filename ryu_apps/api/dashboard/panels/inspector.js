// The panel that shows whatever was last chosen, with the answer to the latest command.

import { inspect } from "../actions.js";
import { state } from "../state.js";
import { Button, Panel, html } from "../ui.js";
import { Details, SpareForm, StreamDetails } from "./details.js";
import { Preview, PreviewButtons } from "./preview.js";
import { RetirementDetails } from "./retirements.js";

const KINDS = { uav: "UAV", link: "Link", host: "Host", flow: "Flow", stream: "Stream", retirement: "Retirement" };

function title({ subject, details }) {
  if (!subject) return "Details";
  if (subject.kind === "preview") return "Preview of a retirement";
  if (subject.kind === "new spare") return "A new spare";
  const outcome = details?.retirement ? `: ${details.retirement.state}` : "";
  return `${KINDS[subject.kind]} ${subject.name}${outcome}`;
}

function Content({ subject, details }) {
  if (!subject) return html`<p class="soft">Choose a UAV, a link or a flow, on the map or in a list.</p>`;
  if (subject.kind === "preview") return html`<${Preview} />`;
  if (subject.kind === "new spare") return html`<${SpareForm} />`;
  if (subject.kind === "stream") return html`<${StreamDetails} name=${subject.name} />`;
  if (!details) return html`<p class="soft">Loading…</p>`;
  if (details.isGone) return html`<p>The controller no longer knows this. It may have restarted.</p>`;
  return details.retirement ? html`<${RetirementDetails} ...${details} />` : html`<${Details} ...${details} />`;
}

export function Inspector() {
  const { subject, details, message, isBusy } = state;
  const close = subject && html`<${Button} id="close" class="push" act=${() => inspect(null)}>Close<//>`;
  return html`
    <${Panel} id="inspector" title=${title(state)} tools=${close}>
      ${message && html`<p id="error" class="notice alarm" role="alert">⚠ ${message}</p>`}
      <div id="content" key="${subject?.kind} ${subject?.name}" class="scroll" tabindex="0">
        <${Content} subject=${subject} details=${details} />
      </div>
      <div class="bar foot">
        ${subject?.kind === "preview" && html`<${PreviewButtons} />`}
        <span role="status">${isBusy && "Waiting for the controller…"}</span>
      </div>
    <//>`;
}
