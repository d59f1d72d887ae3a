// The alerts, and the description of whatever was clicked. All their words are the controller's.

import { byId, html, number, setText, syncChildren } from "./dom.js";

const SHOWN_ALERTS = 50;
const KINDS = { uav: "UAV", link: "Link", host: "Host", flow: "Flow", retirement: "Retirement" };
const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString("en-GB");

export function drawAlerts(alerts, open) {
  setText(byId("alert-count"), alerts.length ? `⚠ ${number(alerts.length)} ${alerts.length === 1 ? "alert" : "alerts"}` : "✓ No alerts");
  byId("alert-panel").classList.toggle("raised", alerts.length > 0);
  const keyOf = ({ kind, subject }) => `${kind} ${subject}`;
  syncChildren(byId("alerts"), alerts.slice(0, SHOWN_ALERTS), keyOf, () => html("li", {}, html("button")), (item, alert) => {
    setText(item.firstChild, `${alert.text} (since ${clock(alert.since)})`);
    item.firstChild.onclick = () => open(alert);
  });
}

export function drawDetails(details, openFlow) {
  byId("details-panel").hidden = !details;
  if (!details) return;
  setText(byId("details-title"), `${KINDS[details.kind]} ${details.name}`);
  const facts = [...details.alerts.map(({ kind, subject, text }) => ({ key: `${kind} ${subject}`, label: "⚠ Alert", text })), ...details.facts];
  syncChildren(byId("facts"), facts, ({ key, label }) => key ?? label, () => html("tr", {}, html("th", { scope: "row" }), html("td")), (row, fact) => {
    setText(row.firstChild, fact.label);
    setText(row.lastChild, fact.text);
  });
  syncChildren(byId("details-flows"), details.flows, (id) => id, (id) => html("button", {}, id), (button, id) => {
    button.onclick = () => openFlow(id);
  });
  const describe = ({ time, level, text }) => `${clock(time)} ${["warning", "error"].includes(level) ? "⚠ " : ""}${text}`;
  syncChildren(byId("events"), details.events.toReversed(), (event) => String(event.event_id), () => html("li"), (item, event) => setText(item, describe(event)));
}
