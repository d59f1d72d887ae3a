// The parts that all panels share. What a template is given is always shown as text.

import { state } from "./state.js";
import htm from "./vendor/htm.module.js";
import { h } from "./vendor/preact.module.js";

export const html = htm.bind(h);

export const number = (value, digits = 0) =>
  value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

// The controller's own sentences give times in this form too.
export const timeOfDay = (unixS) => `${new Date(unixS * 1000).toISOString().slice(11, 19)} UTC`;

export function duration(seconds, digits = 0) {
  const whole = Math.round(Math.abs(seconds));
  if (whole < 60) return `${number(Math.abs(seconds), digits)} s`;
  return `${number(Math.floor(whole / 60))} min ${whole % 60} s`;
}

export const joules = (value) => `${number(value, 1)} J`;

export const Name = ({ text }) => html`<span class="name" title=${text}>${text}</span>`;

const LONGEST_NAME = 32;

// A sentence in a list, in which long names are cut.
export function Text({ children: sentence }) {
  const long = [...state.mesh.uavs, ...state.mesh.flows].filter(({ id }) => id.length > LONGEST_NAME);
  const short = long.reduce((text, { id }) => text.replaceAll(id, () => `${id.slice(0, LONGEST_NAME)}…`), sentence);
  return html`<span class="text" title=${short === sentence ? null : sentence}>${short}</span>`;
}

// The second click of a double click would meet whatever the first has put there.
export function Button({ act, children, ...attributes }) {
  const onClick = (event) => event.detail < 2 && act();
  return html`<button type="button" onClick=${onClick} ...${attributes}>${children}</button>`;
}

// Each tone has a sign as well as a colour.
const SIGNS = { alarm: "⚠", busy: "▶", safe: "✓", unknown: "?", plain: "" };

export const Badge = ({ tone, children }) =>
  html`<span class="badge ${tone}">${SIGNS[tone] && html`<span aria-hidden="true">${SIGNS[tone]} </span>`}${children}</span>`;

export function Panel({ id, title, tools, children }) {
  return html`
    <section id=${id} aria-labelledby="${id}-title">
      <div class="bar"><h2 id="${id}-title" tabindex="-1">${title}</h2>${tools}</div>
      ${children}
    </section>`;
}

export function Sentences({ title, sentences }) {
  if (!sentences?.length) return null;
  return html`
    <div class="notice alarm">
      <b>⚠ ${title}</b>
      <ul>${sentences.map((text) => html`<li><${Text}>${text}<//></li>`)}</ul>
    </div>`;
}
