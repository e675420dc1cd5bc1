// The two example backends, behind the real guard, held to the rules for receivers.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { cpSync, readFileSync, readdirSync, renameSync, symlinkSync } from "node:fs";
import path from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";
import { Webhook } from "standardwebhooks";
import { WEBHOOK_SECRET, startGuard, takeSeat } from "../support/guard.js";
import { ROOT, eventually, freePort, listening, startProcess, tempDir } from "../support/process.js";

const readJSON = (...parts) => JSON.parse(readFileSync(path.join(...parts)));

// Each installs its example in dir, and returns the command that runs it.
const examples = {
  async go(dir) {
    await promisify(execFile)("go", ["build", "-o", path.join(dir, "example"), "./examples/go"], { cwd: ROOT });
    return [path.join(dir, "example"), []];
  },
  // The tests' packages stand in for `npm install`, so their versions have to agree.
  node(dir) {
    cpSync(path.join(ROOT, "examples/node"), dir, { recursive: true, filter: (source) => !["node_modules", "saves"].includes(path.basename(source)) });
    assert.deepEqual(readJSON(dir, "package.json").dependencies, { standardwebhooks: readJSON(ROOT, "tests/package.json").devDependencies.standardwebhooks });
    symlinkSync(path.join(ROOT, "tests/node_modules"), path.join(dir, "node_modules"));
    return [process.execPath, ["server.js"]];
  },
};

for (const [language, install] of Object.entries(examples)) {
  test(`examples/${language} saves on the guard's event, and follows the rules for receivers`, async (t) => {
    const [dir, port] = [tempDir(t), await freePort()];
    const [command, args] = await install(dir);
    const start = () => startProcess(t, command, args, { cwd: dir, env: { WEBHOOK_SECRET, PORT: port }, ready: () => listening(port) });
    const example = await start();
    const user = "Zoë <3";
    const guard = await startGuard(t, { port }, { users: [user] });
    const saves = () => readdirSync(path.join(dir, "saves")).map((file) => readJSON(dir, "saves", file)).sort((a, b) => b.clicks - a.clicks);
    const click = async ({ headers }) => (await fetch(guard.url, { method: "POST", headers })).text();
    const deliver = async (event, secret = WEBHOOK_SECRET) => {
      const [body, now] = [JSON.stringify(event), new Date()];
      const headers = { "webhook-id": "1", "webhook-timestamp": Math.floor(now / 1000), "webhook-signature": new Webhook(secret).sign("1", now, body) };
      return (await fetch(`http://127.0.0.1:${port}/hooks/session`, { method: "POST", body, headers })).status;
    };
    const destroyed = (id) => ({ type: "session.destroyed", data: { user, session_id: id, added_later: [1] } });

    const first = await takeSeat(guard, user);
    await click(first);
    assert.equal(await deliver(destroyed(first.id), `whsec_${randomBytes(32).toString("base64")}`), 400);
    assert.match(await click(first), /Zoë &(lt|#60);3 has 2 clicks/);
    const second = await takeSeat(guard, user);
    assert.deepEqual(saves(), [{ user, clicks: 2 }], "saved before the new session began");

    // A save that fails is not acknowledged, and loses nothing.
    await click(second);
    renameSync(path.join(dir, "saves"), path.join(dir, "away"));
    await guard.kick(user);
    await eventually(async () => assert.match((await guard.admin("webhooks")).events[0].last_error, /500/));
    renameSync(path.join(dir, "away"), path.join(dir, "saves"));
    await eventually(async () => assert.deepEqual((await guard.admin("webhooks")).events, []));

    await example.stop();
    await start();
    const late = await fetch(`http://127.0.0.1:${port}`, { method: "POST", headers: { "X-Session-User": "late", "X-Session-Id": first.id } });
    assert.equal(late.status, 401, "a late write");
    assert.equal(await deliver(destroyed(first.id)), 204, "a repeat");
    assert.equal(await deliver(destroyed("never-seen")), 204, "a session that it never saw");
    assert.equal(await deliver({ data: { user: 7 }, type: "added.later" }), 204, "a type that it does not know");
    assert.deepEqual(saves().map(({ clicks }) => clicks), [2, 1, 0]);
  });
}
