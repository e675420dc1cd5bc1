// STOMP over SockJS, and EventSource, in the browser.
import assert from "node:assert/strict";
import path from "node:path";
import { test } from "node:test";
import sockjs from "sockjs";
import { sendHTML, startBackend } from "../support/backend.js";
import { expectValue, openProfile, signIn } from "../support/browser.js";
import { startGuard, takeSeat } from "../support/guard.js";
import { ROOT, eventually, sleep } from "../support/process.js";

const IDLE_MS = 4000;
const BEAT_MS = 200;

// No client.js: these pages have only their own stack to go by.
const barePage = { "/": (_, response) => sendHTML(response, `<link rel="icon" href="data:,"><h1>Game</h1>`) };

// The least of a STOMP broker: it sends what a client publishes back to that client's subscription.
function serveStomp(backend) {
  const connections = [];
  sockjs.createServer({ log() {}, heartbeat_delay: BEAT_MS, disconnect_delay: 3000 }).on("connection", (connection) => {
    connections.push(connection);
    let subscription;
    connection.on("data", (frame) => {
      const [head, body] = frame.split("\n\n");
      if (head.startsWith("CONNECT")) connection.write(`CONNECTED\nversion:1.2\nheart-beat:0,${BEAT_MS}\n\n\0`);
      if (head.startsWith("SUBSCRIBE")) subscription = /^id:(.*)/m.exec(head)[1];
      if (head.startsWith("SEND")) connection.write(`MESSAGE\nsubscription:${subscription}\nmessage-id:1\ndestination:/topic/moves\n\n${body}`);
    });
  }).installHandlers(backend.server, { prefix: "/stomp" });
  return connections;
}

async function setUpStomp(t, transport, { options, beatMs = 0 } = {}) {
  const backend = await startBackend(t, barePage);
  const connections = serveStomp(backend);
  const guard = await startGuard(t, backend, { options });
  const page = await signIn(await openProfile(t), guard.url, "alice");
  for (const script of ["sockjs-client/dist/sockjs.min.js", "@stomp/stompjs/bundles/stomp.umd.min.js"]) {
    await page.addScriptTag({ path: path.join(ROOT, "tests/node_modules", script) });
  }
  await page.evaluate(([transport, heartbeatOutgoing]) => {
    Object.assign(window, { moves: [], closes: [] });
    window.client = new window.StompJs.Client({
      webSocketFactory: () => new window.SockJS("/stomp", null, { transports: [transport], timeout: 20000 }),
      reconnectDelay: 100, heartbeatIncoming: 0, heartbeatOutgoing,
      onWebSocketClose: ({ code }) => window.closes.push(code),
      onConnect() {
        window.client.subscribe("/topic/moves", ({ body }) => window.moves.push(body));
        window.client.publish({ destination: "/app/move", body: "héllo" });
      },
    });
    window.client.activate();
  }, [transport, beatMs]);
  await expectValue(page, () => window.moves, ["héllo"]);
  return { backend, connections, guard, page };
}

for (const transport of ["websocket", "xhr-streaming", "xhr-polling"]) {
  test(`STOMP over SockJS's ${transport} works, is cut on a replace, and does not get back in`, async (t) => {
    const { backend, connections, guard, page } = await setUpStomp(t, transport);
    await takeSeat(guard, "alice");
    await backend.expectEnded("alice replaced");
    await expectValue(page, () => window.closes.length >= 4, true);
    assert.equal(await page.evaluate(() => window.closes[0]), transport === "websocket" ? 4601 : 1006);
    await expectValue(page, () => [window.client.connected, window.moves], [false, ["héllo"]]);
    await eventually(() => assert.deepEqual(connections.map(({ readyState }) => readyState), [3]));
  });
}

for (const [name, transport, beatMs, areActivity] of [
  ["STOMP's heartbeats", "websocket", BEAT_MS, true],
  ["SockJS's heartbeats over WebSocket", "websocket", 0, false],
  ["SockJS's heartbeats over polling", "xhr-polling", 0, true],
]) {
  test(`${name} ${areActivity ? "hold off" : "do not hold off"} idle_timeout`, async (t) => {
    const { backend, page } = await setUpStomp(t, transport, { options: `idle_timeout ${IDLE_MS}ms`, beatMs });
    if (!areActivity) return backend.expectEnded("alice idle");
    await sleep(IDLE_MS + 1500);
    assert.deepEqual([await page.evaluate(() => window.closes), backend.events], [[], []]);
  });
}

async function setUpEventSource(t, options) {
  const streams = [];
  const backend = await startBackend(t, {
    ...barePage,
    "/events"(request, response) {
      streams.push(response.writeHead(200, { "Content-Type": "text/event-stream" }));
      const beat = setInterval(() => response.write(`retry: 100\ndata: ${request.headers["x-session-user"]}\n\n`), BEAT_MS);
      response.on("close", () => clearInterval(beat));
    },
  });
  const guard = await startGuard(t, backend, { options });
  const page = await signIn(await openProfile(t), guard.url, "alice");
  await page.evaluate(() => {
    window.source = new EventSource("/events");
    window.source.onmessage = ({ data }) => (window.heard = data);
  });
  await expectValue(page, () => window.heard, "alice");
  return { backend, guard, page, streams };
}

test("EventSource works, is cut on a replace, and gives up after one refused attempt", async (t) => {
  const { backend, guard, page, streams } = await setUpEventSource(t);
  const retried = page.waitForResponse(/\/events/);
  await takeSeat(guard, "alice");
  assert.equal((await backend.expectEnded("alice replaced")).drained, false);
  assert.equal((await retried).status(), 401);
  await expectValue(page, () => window.source.readyState === EventSource.CLOSED, true);
  await eventually(() => assert.deepEqual(streams.map(({ closed }) => closed), [true]));
});

test("a busy event stream does not hold off idle_timeout", async (t) => {
  const { backend } = await setUpEventSource(t, `idle_timeout ${IDLE_MS}ms`);
  await backend.expectEnded("alice idle");
});
