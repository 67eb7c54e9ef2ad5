// Talking to the service. Paths are relative, so a proxy may add a prefix.

import { askText } from "./dialogs.js";
import { Refusal } from "./notice.js";

const AWAY = "The service could not be reached.";
const IN_DOUBT = `${AWAY} If the change arrived, the page shows it whenever the service answers.`;
const TOO_LARGE =
  "A proxy in front of the service refuses so large a file. Ask whoever runs it to raise the limit, " +
  "which is client_max_body_size in nginx.";

export const collectionName = () => new URLSearchParams(location.search).get("collection");
export const linkTo = (collection) => `?${new URLSearchParams({ collection })}`;
export const isSignedIn = () => Boolean(sessionStorage.getItem("token"));

export function signOut() {
  sessionStorage.clear();
  location.reload();
}

let asking = null;
async function askToken(refused, reason) {
  function keep(typed) {
    sessionStorage.setItem("token", typed.replace(/[^!-~]/g, "?"));
    return true;
  }
  if (sessionStorage.getItem("token") !== refused) return;
  const options = { type: "password", required: true, hint: refused && reason };
  asking ??= askText("This service needs a token", "Open", keep, options);
  // Once the person has declined, no other request asks again.
  if (!(await asking)) throw Object.assign(new Refusal("Without a token there is nothing to show."), { status: 401 });
  asking = null;
}

// An id may be an integer too large for JavaScript. Its text is the same id.
const exact = (key, value, context) => (key === "id" && Number.isInteger(value) && context ? context.source : value);

/** Resolves to the body, as a Blob. A Refusal without a `status` means that no answer came from the service. */
export async function send(method, path, query = {}, body = undefined) {
  const [token, isFile] = [sessionStorage.getItem("token"), body instanceof Blob];
  const given = Object.entries(query).flatMap(([name, value]) => [value ?? []].flat().map((each) => [name, each]));
  const away = () => Promise.reject(new Refusal("seen" in query ? IN_DOUBT : AWAY));
  const response = await fetch(`v1/collections${path}?${new URLSearchParams(given)}`, {
    method,
    body: isFile ? body : body && JSON.stringify(body),
    headers: {
      ...(body && { "Content-Type": isFile ? "application/octet-stream" : "application/json" }),
      ...(token && { Authorization: `Bearer ${token}` }),
    },
  }).catch(away);
  const [{ status }, content] = [response, await response.blob().catch(away)];
  if (response.ok) return content;
  if (!content.type.includes("json")) {
    return status === 413 ? Promise.reject(Object.assign(new Refusal(TOO_LARGE), { status })) : away();
  }
  const { error, field } = JSON.parse(await content.text());
  if (status !== 401) throw Object.assign(new Refusal(error), { status, field });
  await askToken(token, error);
  return send(method, path, query, body);
}

export const parsed = async (content) => JSON.parse(await content.text(), exact);
export const own = (path) => `/${encodeURIComponent(collectionName())}${path}`;

/** Calls a route of the open collection. */
export const call = (method, path, query, body) => send(method, own(path), query, body).then(parsed);
export const get = (path, query) => call("GET", path, query);
export const unlessMissing = (error) => (error.status === 404 ? null : Promise.reject(error));
