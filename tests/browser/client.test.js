// client.js on a page that does nothing else.
import assert from "node:assert/strict";
import { test } from "node:test";
import { gamePage, sendHTML, startBackend } from "../support/backend.js";
import {
  button, expectConnected, expectHeading, expectSignedOut, expectValue, openProfile, openTab, signIn, stayOnPage,
} from "../support/browser.js";
import { openBareTab } from "../support/devtools.js";
import { PASSWORD, startGuard, takeSeat } from "../support/guard.js";
import { startLink } from "../support/link.js";
import { eventually, sleep } from "../support/process.js";

const HEARTBEAT_MS = 4000;

async function setUp(t, options, routes) {
  const backend = await startBackend(t, routes);
  const guard = await startGuard(t, backend, { options });
  const link = await startLink(t, guard);
  const page = await signIn(await openProfile(t), link.url, "alice");
  return { backend, guard, link, page };
}

test("a passive page goes to sign-in when it idles out: watching is not activity", async (t) => {
  const { backend, page } = await setUp(t, "idle_timeout 4s");
  await expectSignedOut(page, "idle");
  await backend.expectEnded("alice idle");
});

test("a page that cancels the event stays, and hears it once", async (t) => {
  const { guard, link, page } = await setUp(t);
  await page.addScriptTag({ url: "/_session/client.js" });
  await stayOnPage(page);
  await expectConnected(guard);
  await takeSeat(guard, "alice");
  await expectValue(page, () => window.endings, ["replaced"]);
  await page.evaluate(() => dispatchEvent(new Event("online")));
  await sleep(1000);
  await expectValue(page, () => window.endings, ["replaced"]);
  await expectHeading(page, "Game");
  assert.equal(link.count("GET /_session/watch"), 1);
});

test("reloads and duplicated tabs share the session, and all tabs leave together", async (t) => {
  const { backend, guard, link, page } = await setUp(t);
  const { id } = await expectConnected(guard);
  const [duplicate] = await Promise.all([page.waitForEvent("popup"), page.evaluate(() => void open(location.href))]);
  const third = await openTab(page, link.url);
  for (let i = 0; i < 3; i++) await Promise.all([page.reload(), duplicate.reload()]);
  await page.close();
  for (const tab of [duplicate, third]) await expectHeading(tab, "Game");
  assert.equal((await expectConnected(guard)).id, id);
  await backend.expectEnded();

  await button(await openTab(third, `${link.url}/_session/logout`), "Sign out").click();
  for (const tab of [duplicate, third]) await expectSignedOut(tab, "logout");
  await backend.expectEnded("alice logout");
});

test("back after a kick shows sign-in, although the game comes out of the back/forward cache", async (t) => {
  // Playwright loses track of a restored page, so the test goes by what the browser asks for.
  const report = `<script>onpageshow = (event) => event.persisted && navigator.sendBeacon("/restored")</script>`;
  const { guard, link, page } = await setUp(t, "public /restored /away", {
    "/": (_, response) => sendHTML(response, gamePage() + report),
    "/away": (_, response) => sendHTML(response, `<link rel="icon" href="data:,"><h1>Away</h1>`),
  });
  const devtools = await page.context().newCDPSession(page);
  const expectAt = (path) => eventually(async () => {
    const { result } = await devtools.send("Runtime.evaluate", { expression: `document.readyState === "complete" && location.href` });
    assert.equal(result.value, link.url + path);
  });
  const run = (expression) => devtools.send("Runtime.evaluate", { expression, userGesture: true });
  const leave = async () => {
    await expectConnected(guard);
    await run(`location.assign("/away")`);
    await expectAt("/away");
    await eventually(async () => assert.equal((await guard.sessions())[0].connected, false));
  };

  await leave();
  await run("history.back()");
  await eventually(() => assert.equal(link.count("POST /restored"), 1));
  await expectAt("/");

  await leave();
  await guard.kick("alice");
  await run("history.back()");
  await eventually(() => assert.equal(link.count("POST /restored"), 2));
  await expectAt("/_session/login?next=%2F&reason=kicked");
});

test("a game page that comes out of the HTTP cache after a kick goes to sign-in", async (t) => {
  const { backend, guard, link, page } = await setUp(t, "", {
    "/": (_, response) => sendHTML(response.setHeader("Cache-Control", "max-age=600"), gamePage()),
  });
  await page.goto("about:blank");
  await guard.kick("alice");
  await page.goto(link.url, { waitUntil: "commit" });
  await expectSignedOut(page, "kicked");
  assert.equal(link.count("GET /"), 2, "one turned away before the sign-in, and one after it");
  await backend.expectEnded("alice kicked");
});

test("a dropped connection ends nothing, and an end during the gap is noticed afterwards", async (t) => {
  const { backend, guard, link, page } = await setUp(t);
  const goOffline = async () => {
    await expectConnected(guard);
    link.down = true;
    link.drop();
    await eventually(async () => assert.equal((await guard.sessions())[0].connected, false));
  };
  await goOffline();
  await sleep(1000);
  link.down = false;
  await goOffline();
  assert.equal(backend.requests.length, 1, "the page was not reloaded");
  await backend.expectEnded();

  await takeSeat(guard, "alice");
  await expectHeading(page, "Game");
  link.down = false;
  await expectSignedOut(page, "replaced");
});

test("the page rides out a restart and a crash of Caddy, and can still be cut", async (t) => {
  const { backend, guard, page } = await setUp(t);
  const { id } = await expectConnected(guard);
  for (const signal of ["SIGTERM", "SIGKILL"]) {
    await guard.stop(signal);
    await guard.start();
    assert.equal((await expectConnected(guard)).id, id);
  }
  assert.equal(backend.requests.length, 1, "the page was not reloaded");
  await guard.kick("alice");
  await expectSignedOut(page, "kicked");
});

test("a tab that missed the end does not go on under the browser's next session", async (t) => {
  const { backend, guard, link, page } = await setUp(t);
  await eventually(() => assert.equal(link.count("GET /_session/me"), 1));
  await page.waitForLoadState("networkidle");
  link.down = true;
  link.drop();
  await guard.kick("alice");
  // Cookies do not depend on the port, so this tab reaches the guard around the broken link.
  await signIn(await page.context().newPage(), guard.url, "bob");
  link.down = false;
  await eventually(() => assert.deepEqual(backend.requests.map(({ headers }) => headers["x-session-user"]), ["alice", "bob", "bob"]));
  await expectHeading(page, "Game");
});

test("a tab frozen for longer than heartbeat_timeout stays in, and closing it ends the session as disconnected", async (t) => {
  const backend = await startBackend(t);
  const guard = await startGuard(t, backend, { options: `heartbeat_timeout ${HEARTBEAT_MS}ms` });
  const tab = await openBareTab(t, guard.url);
  await eventually(async () => assert.equal(await tab.evaluate(`document.readyState === "complete" && document.title`), "Sign in"));
  await tab.evaluate(`username.value = "alice"; password.value = "${PASSWORD}"; document.forms[0].submit()`);
  await expectConnected(guard);
  await tab.evaluate(`
    document.addEventListener("freeze", () => (window.frozenAt = Date.now()));
    document.addEventListener("resume", () => (window.frozenFor = Date.now() - frozenAt));`);

  await tab.send("Page.setWebLifecycleState", { state: "frozen" });
  await sleep(2 * HEARTBEAT_MS);
  await tab.send("Page.setWebLifecycleState", { state: "active" });
  assert.deepEqual(backend.events, []);
  await eventually(async () => assert.ok((await tab.evaluate("window.frozenFor")) > HEARTBEAT_MS, "the tab was really frozen"));

  await tab.close();
  await backend.expectEnded("alice disconnected");
});
