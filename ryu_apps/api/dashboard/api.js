// Calls to the REST API, which ask for the token where one is needed.

const READ_TIMEOUT_MS = 4000;
const COMMAND_TIMEOUT_MS = 15000;
const byId = (id) => document.getElementById(id);
let asking = null;

// The controller has refused a request, and changed nothing. After any other error that is unknown.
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

async function call(path, options, timeoutMs) {
  for (;;) {
    const token = sessionStorage.getItem("token");
    const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
    const response = await fetch(`v1/${path}`, { ...options, headers, signal: AbortSignal.timeout(timeoutMs) });
    const answer = await response.json();
    if (response.ok || (path === "health" && response.status === 503)) return answer;
    if (response.status === 500) throw new Error(answer.detail);
    if (response.status !== 401) throw new Refusal(answer.detail);
    if (token === sessionStorage.getItem("token")) await askForToken(Boolean(token));
  }
}

export const get = (path) => call(path, {}, READ_TIMEOUT_MS);

export function post(path, body = {}) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  return call(path, options, COMMAND_TIMEOUT_MS);
}
