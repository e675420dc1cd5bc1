// The smallest backend for Session Guard. It counts each session's clicks in
// memory, and saves them when the guard says that the session has ended.
import { existsSync, mkdirSync, renameSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { Webhook } from "standardwebhooks";

if (!process.env.WEBHOOK_SECRET) throw new Error("set WEBHOOK_SECRET to the guard's webhook secret");
const webhook = new Webhook(process.env.WEBHOOK_SECRET);
const clicks = new Map(); // by session id

const escapeHTML = (text) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
const page = (user, count) => `<!doctype html><html lang="en"><meta charset="utf-8"><title>Clicker</title>
<script src="/_session/client.js"></script>
<h1>Clicker</h1><p>${escapeHTML(user)} has ${count} clicks in this session.</p>
<form method="post"><button>Click</button> <button formaction="/_session/logout">Sign out</button></form>`;

// Hex is safe as a file name everywhere.
const savePath = (sessionId) => `saves/${Buffer.from(sessionId).toString("hex")}.json`;

// This goes by the save itself, so the answer outlasts a restart.
const destroyed = (sessionId) => existsSync(savePath(sessionId));

function play(request, response) {
  const id = request.headers["x-session-id"];
  if (!id || destroyed(id)) return response.writeHead(401).end("no live session");
  const user = decodeURIComponent(request.headers["x-session-user"]);
  const count = clicks.get(id) ?? 0;
  if (request.method !== "POST") return response.writeHead(200, { "Content-Type": "text/html" }).end(page(user, count));
  clicks.set(id, count + 1);
  response.writeHead(303, { Location: "/" }).end();
}

// Nothing here is awaited, so no click lands after the save. A repeat changes
// nothing, and a session that was never seen is saved with no clicks.
function save({ user, session_id: id }) {
  if (destroyed(id)) return;
  writeFileSync(`${savePath(id)}.new`, JSON.stringify({ user, clicks: clicks.get(id) ?? 0 }), { flush: true });
  renameSync(`${savePath(id)}.new`, savePath(id));
  clicks.delete(id);
}

async function destroy(request, response) {
  let event;
  try {
    // The signature covers the exact bytes, so no JSON middleware may come first.
    let body = Buffer.alloc(0);
    for await (const chunk of request) {
      body = Buffer.concat([body, chunk]);
      if (body.length > 65536) throw new Error("too large");
    }
    event = webhook.verify(body, request.headers);
  } catch {
    return response.writeHead(400).end("bad signature");
  }
  if (event.type === "session.destroyed") save(event.data);
  response.writeHead(204).end();
}

mkdirSync("saves", { recursive: true });
createServer(async (request, response) => {
  try {
    const path = request.url.split("?")[0];
    if (path === "/hooks/session") await destroy(request, response);
    else if (path === "/") play(request, response);
    else response.writeHead(404).end();
  } catch (error) {
    // The guard sends an event again until it gets a 2xx.
    console.error(error);
    response.writeHead(500).end();
  }
  // Loopback only: whoever reaches this port can claim to be any player.
}).listen(process.env.PORT ?? 9000, "127.0.0.1");
