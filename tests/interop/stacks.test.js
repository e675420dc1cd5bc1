// Native clients on ws and Socket.IO.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { test } from "node:test";
import { startBackend } from "../support/backend.js";
import { startGuard, takeSeat } from "../support/guard.js";
import { defer, eventually, sleep } from "../support/process.js";
import { socketIO, ws } from "../support/stacks.js";

const IDLE_MS = 2500;

const cases = [
  { name: "ws with compression", stack: ws, transport: "permessage-deflate", closeCode: 4601, drained: true, beatsAreActivity: false },
  { name: "Socket.IO over polling", stack: socketIO("polling"), transport: "polling", drained: false, beatsAreActivity: true },
  { name: "Socket.IO over WebSocket", stack: socketIO("websocket"), transport: "websocket", closeCode: 4601, drained: true, beatsAreActivity: true },
  { name: "Socket.IO after its upgrade", stack: socketIO("polling", "websocket"), transport: "websocket", closeCode: 4601, drained: true },
];

async function setUp(t, { stack, transport }, { options, bearer, beatMs } = {}) {
  const backend = await startBackend(t);
  const server = stack.serve(backend, { beatMs });
  const guard = await startGuard(t, backend, { options });
  const connect = async ({ headers }) => {
    const client = stack.connect(guard.url, headers, { beatMs });
    defer(t, () => client.close());
    await eventually(() => assert.deepEqual([client.connected, client.transport], [true, transport]));
    return client;
  };
  return { backend, server, guard, connect, client: await connect(await takeSeat(guard, "alice", { bearer })) };
}

async function expectEcho(client) {
  const moves = ["héllo", randomBytes(100000).toString("hex"), "again ".repeat(20000)];
  moves.forEach(client.send);
  await eventually(() => assert.deepEqual(client.received, moves));
}

for (const each of cases) {
  test(`${each.name} works, is cut on a replace, and does not get back in`, async (t) => {
    const { backend, server, guard, connect, client } = await setUp(t, each);
    await expectEcho(client);
    await eventually(() => assert.equal(server.polls, each.transport === "polling" ? 1 : 0));

    const next = await takeSeat(guard, "alice", { bearer: true });
    assert.equal((await backend.expectEnded("alice replaced")).drained, each.drained);
    await eventually(() => assert.ok(client.attempts >= 4));
    assert.deepEqual([client.connected, client.closeCode], [false, each.closeCode]);
    await eventually(() => assert.equal(server.open, 0));
    assert.deepEqual(server.users, ["alice"]);
    await expectEcho(await connect(next));
  });
}

for (const each of cases.filter((each) => "beatsAreActivity" in each)) {
  test(`the heartbeats of ${each.name} ${each.beatsAreActivity ? "hold off" : "do not hold off"} idle_timeout`, async (t) => {
    const { backend, client } = await setUp(t, each, { options: `idle_timeout ${IDLE_MS}ms`, beatMs: 200 });
    if (each.beatsAreActivity) {
      await sleep(IDLE_MS + 1500);
      assert.deepEqual([client.connected, backend.events], [true, []]);
      client.close();
    }
    await backend.expectEnded("alice idle");
  });
}
