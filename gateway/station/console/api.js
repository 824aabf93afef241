// The token travels in a header that only this page can set. There are no cookies.

const READ_TIME = 4000;
const CHANGE_TIME = 30000;

export class Refusal extends Error {
  /** A status of 0 stands for no answer. */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

async function ask(route, { token, patience = READ_TIME, ...options } = {}) {
  let response, answer;
  try {
    response = await fetch(`api/v1/${route}`, {
      ...options,
      headers: token ? { Authorization: `Bearer ${token}` } : {},
      signal: AbortSignal.timeout(patience),
    });
    answer = await response.json();
  } catch {
    throw new Refusal(0, "the gateway does not answer");
  }
  if (!response.ok) throw new Refusal(response.status, answer.problems?.join("\n"));
  return answer;
}

const routeOf = (loop) => `loops/${encodeURIComponent(loop)}`;

export const getStatus = () => ask("loops");
export const getLoop = (name) => ask(routeOf(name));
export const getHistory = (query) => ask(`history?${new URLSearchParams(query)}`);
export const getJournal = (query) => ask(`journal?${new URLSearchParams(query)}`);
export const getHolder = (token) => ask("token", { token });

export function changeLoop(name, fields, token) {
  const body = JSON.stringify(fields);
  return ask(routeOf(name), { method: "PATCH", body, token, patience: CHANGE_TIME });
}
