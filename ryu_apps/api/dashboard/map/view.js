// Where each UAV is on the screen, and what a pointer there means.

import { place } from "./placement.js";

const MARGIN = 30;
const REACH = { uav: 22, link: 10 }; // how far a pointer may miss, in pixels
const ON_UAV = 9;
const APART = 15;
const GOLDEN_ANGLE = 2.4;

export const view = { zoom: 1, x: 0, y: 0, width: 0, height: 0 };

export function zoomBy(factor, x = 0, y = 0) {
  const applied = Math.min(Math.max(view.zoom * factor, 0.5), 200) / view.zoom;
  Object.assign(view, { zoom: view.zoom * applied, x: x + (view.x - x) * applied, y: y + (view.y - y) * applied });
}

export const isOnScreen = ([x, y]) => x >= 0 && x <= view.width && y >= 0 && y <= view.height;

// Returns each UAV's point by its name.
export function project(uavs, links) {
  const points = place(uavs, links);
  const [xs, ys] = [0, 1].map((axis) => [...points.values()].map((point) => point[axis]));
  const [left, right, bottom, top] = [Math.min(...xs), Math.max(...xs), Math.min(...ys), Math.max(...ys)];
  const fits = [(view.width - 3 * MARGIN) / (right - left || 1), (view.height - 2 * MARGIN) / (top - bottom || 1)];
  const scale = view.zoom * Math.max(Math.min(...fits), 0);
  const [screen, crowds] = [new Map(), new Map()];
  // A spare shares its original's place. Whichever is in service keeps it, and the others ring it.
  const isAside = (uav) => Number(uav.state === "released" || Boolean(uav.replaces));
  for (const uav of uavs.toSorted((a, b) => isAside(a) - isAside(b))) {
    const [x, y] = points.get(uav.id);
    const others = crowds.get(`${x},${y}`) ?? 0;
    crowds.set(`${x},${y}`, others + 1);
    const [radius, angle] = [APART * Math.sqrt(others), GOLDEN_ANGLE * (others - 0.5)];
    screen.set(uav.id, [
      view.width / 2 + view.x + (x - (left + right) / 2) * scale + radius * Math.cos(angle),
      view.height / 2 + view.y - (y - (bottom + top) / 2) * scale + radius * Math.sin(angle),
    ]);
  }
  return screen;
}

function distanceToLine([x, y], [ax, ay], [bx, by]) {
  const [dx, dy] = [bx - ax, by - ay];
  const along = Math.min(Math.max(((x - ax) * dx + (y - ay) * dy) / (dx * dx + dy * dy || 1), 0), 1);
  return Math.hypot(x - ax - along * dx, y - ay - along * dy);
}

const nearest = (candidates) => candidates.reduce((best, one) => (one.distance < best.distance ? one : best), { distance: Infinity });

// Returns the subject at a point, by distance and not by which shape is drawn on top.
export function subjectAt(point, at, links, labelled) {
  const uav = nearest([...at].map(([name, [x, y]]) => ({ name, distance: Math.hypot(x - point[0], y - point[1]) })));
  if (uav.distance > ON_UAV && labelled) return { kind: "uav", name: labelled };
  if (uav.distance <= REACH.uav) return { kind: "uav", name: uav.name };
  const link = nearest(links.map(({ a, b }) => ({ name: `${a}-${b}`, distance: distanceToLine(point, at.get(a), at.get(b)) })));
  return link.distance <= REACH.link ? { kind: "link", name: link.name } : null;
}
