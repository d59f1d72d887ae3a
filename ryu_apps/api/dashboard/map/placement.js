// Where each UAV is drawn: at its position, or by its links where it has none.

const ROUNDS = 20;
const PARTNERS = 150; // pairs for each UAV in a round, so that a large mesh stays quick
let cache = { key: null, points: null };

function hopsFrom(start, neighbours) {
  const hops = new Int16Array(neighbours.length).fill(-1);
  hops[start] = 0;
  const queue = [start];
  for (const here of queue) {
    for (const next of neighbours[here]) {
      if (hops[next] < 0) {
        hops[next] = hops[here] + 1;
        queue.push(next);
      }
    }
  }
  return hops;
}

// Pulls pairs toward a distance in proportion to the hops between them.
function relax(points, fixed, neighbours, hopLength) {
  const count = points.length;
  const hops = points.map((_, index) => (fixed[index] ? null : hopsFrom(index, neighbours)));
  const farthest = Math.max(2, ...hops.map((row) => (row ? Math.max(...row) : 0)));
  for (let round = 0; round < ROUNDS; round++) {
    const heat = farthest ** 2 * (0.1 / farthest ** 2) ** (round / (ROUNDS - 1));
    for (let a = 0; a < count; a++) {
      if (fixed[a]) continue;
      const some = Array.from({ length: Math.min(count, PARTNERS) }, (_, n) => (a * 31 + (round * PARTNERS + n) * 7919) % count);
      for (const b of [...some, ...neighbours[a]]) {
        if (a === b) continue;
        const apart = hops[a][b] < 0 ? farthest * 0.7 : hops[a][b];
        const [dx, dy] = [points[a][0] - points[b][0], points[a][1] - points[b][1]];
        const distance = Math.hypot(dx, dy) || 1e-6;
        const pull = (Math.min(heat / apart ** 2, 1) * (distance - apart * hopLength)) / distance / 2;
        points[a] = [points[a][0] - pull * dx, points[a][1] - pull * dy];
        if (!fixed[b]) points[b] = [points[b][0] + pull * dx, points[b][1] + pull * dy];
      }
    }
  }
}

function byLinks(uavs, links) {
  const index = new Map(uavs.map((uav, n) => [uav.id, n]));
  const fixed = uavs.map((uav) => Boolean(uav.position_m));
  const points = uavs.map((uav, n) => uav.position_m?.slice(0, 2) ?? [Math.cos(n * 2.4) * n, Math.sin(n * 2.4) * n]);
  const neighbours = uavs.map(() => []);
  const lengths = [];
  for (const link of links) {
    const [a, b] = [index.get(link.a), index.get(link.b)];
    if (a === undefined || b === undefined) continue;
    neighbours[a].push(b);
    neighbours[b].push(a);
    if (fixed[a] && fixed[b]) lengths.push(Math.hypot(points[a][0] - points[b][0], points[a][1] - points[b][1]));
  }
  relax(points, fixed, neighbours, lengths.sort((x, y) => x - y)[lengths.length >> 1] || 30);
  return new Map(uavs.map((uav, n) => [uav.id, points[n]]));
}

export function place(uavs, links) {
  const unplaced = uavs.filter((uav) => !uav.position_m).map((uav) => uav.id);
  // Only a new UAV or a mesh that has grown moves the picture. A lost link does not.
  const key = JSON.stringify(unplaced);
  if (unplaced.length && (key !== cache.key || links.length > cache.links * 1.1)) {
    cache = { key, links: links.length, points: byLinks(uavs, links) };
  }
  return new Map(uavs.map((uav) => [uav.id, uav.position_m ?? cache.points.get(uav.id)]));
}
