// The map's panel, and how a pointer or the keys move it.

import { inspect } from "../actions.js";
import { state, update } from "../state.js";
import { Panel, html } from "../ui.js";
import { Drawing, Legend } from "./drawing.js";
import { isOnScreen, project, subjectAt, view, zoomBy } from "./view.js";

const DRAG_PX = 6; // a pointer that has moved further does not pick
const KEY_STEPS = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] };
let press = null;
let centredFor = null;

const sizes = new ResizeObserver(([{ contentRect }]) => {
  Object.assign(view, { width: contentRect.width, height: contentRect.height });
  update();
});
const observe = (element) => {
  if (element) sizes.observe(element);
};

function pointOf(event) {
  const box = event.currentTarget.getBoundingClientRect();
  return [event.clientX - box.x, event.clientY - box.y];
}

function moveTo(x, y) {
  Object.assign(view, { x, y });
  update();
}

function zoom(...by) {
  zoomBy(...by);
  update();
}

function onPointerMove(event) {
  if (!press || !event.buttons) return;
  const [dx, dy] = pointOf(event).map((value, axis) => value - press.point[axis]);
  press.isDrag ||= Math.hypot(dx, dy) > DRAG_PX;
  if (press.isDrag) moveTo(press.x + dx, press.y + dy);
}

// The wheel alone scrolls the page.
function onWheel(event) {
  if (!event.ctrlKey) return;
  event.preventDefault();
  const [x, y] = pointOf(event);
  zoom(event.deltaY < 0 ? 1.25 : 0.8, x - view.width / 2, y - view.height / 2);
}

function onKeyDown(event) {
  const step = KEY_STEPS[event.key];
  if (!step) return;
  event.preventDefault();
  moveTo(view.x + step[0], view.y + step[1]);
}

// Moves the view once for each subject, if that is out of sight.
function bringIntoView(at) {
  const point = at.get(state.details?.uavs?.[0]);
  if (!point || centredFor === state.subject) return;
  centredFor = state.subject;
  if (!isOnScreen(point)) setTimeout(() => moveTo(view.x + view.width / 2 - point[0], view.y + view.height / 2 - point[1]));
}

export function MeshMap() {
  const at = project(state.mesh.uavs, state.mesh.links);
  const links = state.mesh.links.filter(({ a, b }) => at.has(a) && at.has(b));
  bringIntoView(at);
  const onPointerDown = (event) => {
    press = { point: pointOf(event), x: view.x, y: view.y, isDrag: false };
  };
  const onClick = (event) => {
    const subject = !press?.isDrag && subjectAt(pointOf(event), at, links, event.target.dataset.label);
    if (subject) inspect(subject, { keepsFocus: true });
  };
  const fit = () => {
    view.zoom = 1;
    moveTo(0, 0);
  };
  const tools = html`
    <button id="zoom-in" class="push" aria-label="Zoom in" onClick=${() => zoom(1.5)}>+</button>
    <button id="zoom-out" aria-label="Zoom out" onClick=${() => zoom(1 / 1.5)}>−</button>
    <button id="zoom-fit" onClick=${fit}>Fit</button>`;
  return html`
    <${Panel} id="map" title="Map" tools=${tools}>
      <div id="canvas" ref=${observe}>
        <svg id="mesh" tabindex="0" role="img" aria-label="Map of the mesh. Arrow keys move it. The lists hold the same facts."
          ...${{ onPointerDown, onPointerMove, onClick, onWheel, onKeyDown }}>
          <${Drawing} at=${at} links=${links} />
        </svg>
      </div>
      <${Legend} />
    <//>`;
}
