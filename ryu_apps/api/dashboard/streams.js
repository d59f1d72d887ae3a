// The controller has a flow for each viewer of a multicast stream. The page shows the stream.

import { state } from "./state.js";

export const streamName = (flow) => `${flow.group} from ${flow.src_ip ?? flow.src}`;

// Returns each stream's flows by its name.
export function streams() {
  const found = new Map();
  for (const flow of state.mesh.flows.filter((one) => one.group)) {
    found.set(streamName(flow), [...(found.get(streamName(flow)) ?? []), flow]);
  }
  return found;
}
