import { byId } from "./dom.js";

const READ_TIMEOUT_MS = 4000;
let asking = null;

export class Refusal extends Error {}

function askForToken(wasWrong) {
  asking ??= new Promise((resolve) => {
    byId("login-reason").textContent = wasWrong ? "That token was refused." : "This controller needs its token.";
    byId("login").onclose = () => {
      if (byId("token").checkValidity()) sessionStorage.setItem("token", byId("token").value);
      byId("token").value = "";
      asking = null;
      resolve();
    };
    byId("login").showModal();
  });
  return asking;
}

export async function api(path, body) {
  for (;;) {
    const token = sessionStorage.getItem("token");
    const headers = token ? { Authorization: `Bearer ${token}` } : {};
    const options = body
      ? { method: "POST", headers: { ...headers, "Content-Type": "application/json" }, body: JSON.stringify(body) }
      : { headers, signal: AbortSignal.timeout(READ_TIMEOUT_MS) };
    const response = await fetch(`v1/${path}`, options);
    const answer = await response.json();
    if (response.ok) return answer;
    if (response.status !== 401) throw new Refusal(answer.detail);
    if (token === sessionStorage.getItem("token")) await askForToken(Boolean(token));
  }
}
