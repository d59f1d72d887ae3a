// A plan, and once it runs, its timeline: predicted beside measured.

import { byId, html, number, setText, syncChildren } from "./dom.js";

const SHOWN_FLOWS = 30;
const SHOWN_SENTENCES = 20;
const joules = (value) => `${number(value, 1)} J`;

// One line for each model, so that only energies that can be compared stand side by side.
function figures(plan, retirement) {
  const line = (title, entries) =>
    html("p", { class: "figures" }, html("span", { class: "soft" }, title), ...entries.filter(([, value]) => value !== undefined)
      .map(([label, value]) => html("span", {}, `${label}: `, html("b", {}, joules(value)))));
  const parts = (total, rules) => [["In all", total], ...((rules ?? null) === null ? [] : [["Rules", rules], ["Proof", total - rules]])];
  const predicted = plan.predicted[plan.mode];
  const shop = plan.mode === "pipelined" && plan.open_shop;
  const model = shop || plan;
  return html("div", {},
    line(`Predicted, ${plan.mode}`, parts(predicted.energy_j, predicted.rules_energy_j)),
    retirement?.released.length ? line("Measured", parts(retirement.measured_energy_j, retirement.rules_energy_j)) : "",
    retirement?.waiting_ms ? line("Before that", [["Waiting for spares", retirement.waiting_energy_j]]) : "",
    line(shop ? "Rule times alone, all switches at once" : "In the paper's model", [
      [`This order (${model.optimal ? "proved best" : "unproved"})`, model.energy_j],
      ["Lower bound", model.optimal ? undefined : (model.lower_bound_j ?? undefined)],
      ["Algorithm 1", model.baselines?.heuristic_j],
      ["Random order", model.baselines?.random_j],
    ]));
}

function timeline(plan, retirement) {
  const times = (releases) => new Map(releases.map(({ uav, time_ms: time }) => [uav, time]));
  const predicted = times(plan.predicted[plan.mode].releases);
  const measured = times(retirement?.released ?? []);
  const spares = new Map(Object.entries(retirement?.replacements ?? plan.replacements));
  const longest = Math.max(1, ...predicted.values(), ...measured.values());
  const bar = (kind, time) => {
    const element = html("div", { class: time === undefined ? "" : kind });
    element.style.width = `${(100 * (time ?? 0)) / longest}%`;
    return element;
  };
  const cell = (time) => html("td", { class: "number" }, time === undefined ? "–" : number(time));
  const rows = [...new Set([...predicted.keys(), ...measured.keys()])].map((uav) =>
    html("tr", {}, html("td", {}, uav), html("td", { class: "soft" }, spares.get(uav) ?? "none"),
      html("td", { class: "track" }, bar("predicted", predicted.get(uav)), bar("measured", measured.get(uav))),
      cell(predicted.get(uav)), cell(measured.get(uav))));
  const head = html("tr", {}, html("th", {}, "UAV"), html("th", {}, "Spare"), html("th", {}, "Release time"),
    html("th", { class: "number" }, "▭ Predicted ms"), html("th", { class: "number" }, "▬ Measured ms"));
  return html("table", { id: "timeline" }, html("thead", {}, head), html("tbody", {}, ...rows));
}

function evidence(retirement) {
  const released = (retirement?.released ?? []).filter((one) => one.evidence);
  if (!released.length) return "";
  const hops = (crossed) => {
    const names = crossed.map(({ from, to }) => `${from} → ${to}`);
    return html("td", { class: "number", title: names.join(", ") }, number(names.length));
  };
  const rows = released.map(({ uav, evidence: seen }) =>
    html("tr", {}, html("td", {}, uav), hops(seen.new_way), hops(seen.old_way),
      html("td", { class: "number" }, number(seen.tables_checked)),
      html("td", { class: "number" }, seen.quiet_ms === null ? "–" : number(seen.quiet_ms))));
  const head = html("tr", {}, html("th", {}, "Evidence"), html("th", { class: "number" }, "New hops"), html("th", { class: "number" }, "Old hops emptied"),
    html("th", { class: "number" }, "Tables"), html("th", { class: "number" }, "Quiet ms"));
  return html("table", { id: "evidence" }, html("thead", {}, head), html("tbody", {}, ...rows));
}

function warnings(title, sentences) {
  if (!sentences.length) return "";
  const more = sentences.length > SHOWN_SENTENCES ? [`and ${sentences.length - SHOWN_SENTENCES} more`] : [];
  const items = [...sentences.slice(0, SHOWN_SENTENCES), ...more].map((text) => html("li", {}, text));
  return html("div", { class: "alarm" }, title, html("ul", {}, ...items));
}

function body(plan, retirement) {
  const reasons = [...(retirement?.blocked ?? []), ...(retirement?.waiting_for ?? [])];
  const held = warnings("Held:", reasons.map(({ uav, reason }) => `${uav}: ${reason}`));
  const lacks = (retirement?.released ?? []).flatMap((one) => (one.evidence?.lacked ?? []).map((text) => `${one.uav}: ${text}`));
  const forced = warnings("Released by force, and not known to be safe:", lacks);
  if (!plan) return [held];
  const more = plan.order.length > SHOWN_FLOWS ? ` and ${number(plan.order.length - SHOWN_FLOWS)} more` : "";
  const order = html("p", { class: "soft" }, `Order: ${plan.order.slice(0, SHOWN_FLOWS).join(" ") || "no flow has to move"}${more}`);
  return [held, forced, warnings("Stranded:", plan.stranded), warnings("Overloaded:", plan.overloaded ?? []), figures(plan, retirement), order, timeline(plan, retirement), evidence(retirement)];
}

// `shown` is {preview, request}, {retirement}, or null.
export function drawPlan(shown) {
  const { preview, retirement } = shown ?? {};
  const isOpen = ["waiting", "running"].includes(retirement?.state);
  const title = retirement ? `Retirement ${retirement.id}: ${retirement.state}` : preview ? "Preview: nothing has changed yet" : "Plan";
  setText(byId("plan-title"), title);
  byId("confirm").hidden = !preview;
  byId("force-label").hidden = !preview?.stranded.length;
  byId("confirm").disabled = Boolean(preview?.stranded.length) && !byId("force").checked;
  byId("cancel").hidden = !isOpen;
  byId("retry").hidden = !["failed", "cancelled"].includes(retirement?.state);
  byId("plan").replaceChildren(...(shown ? body(preview ?? retirement.plan, retirement) : ["Select UAVs, then preview their retirement."]));
}

export function drawHistory(retirements, current, open) {
  const create = ({ id }) => {
    const button = html("button");
    button.onclick = () => open(id);
    return html("li", {}, button);
  };
  syncChildren(byId("history"), [...retirements].reverse(), ({ id }) => id, create, ({ firstChild: button }, one) => {
    const names = one.uavs.length > 4 ? `${one.uavs.length} UAVs` : one.uavs.join(", ");
    const rules = one.rules_energy_j === null ? "" : `, ${joules(one.rules_energy_j)} for rules`;
    const when = new Date(one.requested_at * 1000).toLocaleTimeString();
    setText(button, `${one.id} · ${one.state} · ${when} · ${names} · ${joules(one.measured_energy_j)}${rules}`);
    button.setAttribute("aria-current", one.id === current);
  });
}
