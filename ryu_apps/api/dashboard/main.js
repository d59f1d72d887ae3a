// The page: what needs the operator, which drones to switch off or launch, and how the flows stand.

import { MeshMap } from "./map/map.js";
import { Board } from "./panels/board.js";
import { Flows } from "./panels/flows.js";
import { Inspector } from "./panels/inspector.js";
import { Needs } from "./panels/needs.js";
import { Retirements } from "./panels/retirements.js";
import { Uavs } from "./panels/uavs.js";
import { follow, isCurrent, state } from "./state.js";
import { counted, html, number, timeOfDay } from "./ui.js";
import { render } from "./vendor/preact.module.js";

function Header() {
  const { mesh, heardAt, hasFailed } = state;
  const connected = mesh.uavs.filter((uav) => uav.connected).length;
  const counts = [`${number(connected)} of ${counted(mesh.uavs.length, "UAV")} connected`, counted(mesh.links.length, "link"), counted(mesh.total, "flow")];
  const isLost = heardAt ? !isCurrent() : hasFailed;
  const lastSeen = heardAt ? ` This page shows ${timeOfDay(heardAt / 1000)}, and may be wrong by now.` : "";
  return html`
    <header class=${isLost ? "lost" : ""}>
      <h1>uav-handover</h1>
      ${isLost
        ? html`<p id="gone" role="alert">⚠ The controller does not answer.${lastSeen}</p>`
        : html`<p id="summary">${heardAt ? counts.join(" · ") : "Connecting…"}</p>`}
    </header>`;
}

const Page = () => html`
  <${Header} />
  <main class=${isCurrent() ? "" : "stale"}>
    <div id="top"><${Needs} /><${Board} /></div>
    <${Uavs} /><${MeshMap} /><${Inspector} /><${Flows} /><${Retirements} />
  </main>`;

follow(() => render(html`<${Page} />`, document.getElementById("page")));
