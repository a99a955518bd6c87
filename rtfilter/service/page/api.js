// Requests to the service.

// With this header, a token that is no longer good does not make the browser ask for a password.
const HEADERS = { "X-Requested-With": "fetch" };
const STATUS_PATIENCE_MS = 10000;

export const pathOf = (name) => `cameras/${encodeURIComponent(name)}`;

// Return the response, or throw an error whose message is for the user.
export async function request(path, options = {}) {
  const response = await fetch(path, { ...options, headers: { ...HEADERS, ...options.headers } }).catch((error) => {
    if (error.name === "TimeoutError") {
      throw new Error("The service is slow to answer. A browser opens only six connections to it, so close other pages that show its streams.");
    }
    throw new Error("The service does not answer. Start it with `rtfilter serve`, and this page comes back by itself.");
  });
  if (response.status === 401) throw new Error("The token has changed. Reload this page, and enter the new one.");
  if (!response.ok) throw new Error((await response.json().catch(() => ({}))).error ?? `The service answers ${response.status}.`);
  return response;
}

export async function ask(method, path, body, headers) {
  const signal = method === "GET" ? AbortSignal.timeout(STATUS_PATIENCE_MS) : null;
  const response = await request(`api/${path}`, { method, signal, headers, body: body && JSON.stringify(body) });
  return response.status === 204 ? null : response.json();
}
