// The guard's own pages, as a player meets them.
import assert from "node:assert/strict";
import { test } from "node:test";
import { sendHTML, startBackend } from "../support/backend.js";
import {
  CONFLICT, CONTINUE, REPLACE, SAFARI_ON_IPHONE, button, expectConnected, expectHeading, expectPresentable, expectSignedOut,
  expectText, fillSignIn, openProfile, openTab, signIn,
} from "../support/browser.js";
import { PASSWORD, startGuard, takeSeat } from "../support/guard.js";
import { startLink } from "../support/link.js";
import { eventually } from "../support/process.js";

const SAVING = "Saving your previous game";

test("every page passes axe and fits a phone, in light and dark", async (t) => {
  const backend = await startBackend(t);
  const guard = await startGuard(t, backend, {
    options: "max_sessions 2", webhook: "wait 100ms",
    login: `login htpasswd users.htpasswd {\nprefix ""\n}\nlogin oidc http://127.0.0.1:${backend.port} {\nclient_id game\nclient_secret unused\nname "Example ID"\nprefix id:\n}`,
  });
  const [single, strict] = [await startGuard(t, backend), await startGuard(t, backend, { options: "on_conflict deny" })];
  const page = await openProfile(t);
  const check = async (name, heading) => {
    await expectHeading(page, heading);
    assert.equal(await page.title(), heading);
    await expectPresentable(page, name);
  };
  const onPhone = { headers: { "User-Agent": SAFARI_ON_IPHONE } };

  await page.goto(`${guard.url}/_session/login?reason=replaced`);
  await check("login", "Sign in");
  await fillSignIn(page, "alice", "wrong");
  await button(page, "Sign in").click();
  await expectText(page.getByRole("alert"), /not right/);
  await check("login-refused", "Sign in");
  await page.goto(`${guard.url}/_session/nothing`);
  await check("message", "That did not work");

  await takeSeat(strict, "alice", onPhone);
  await signIn(page, strict.url, "alice", CONFLICT);
  await check("limit", CONFLICT);

  await signIn(await openProfile(t), single.url, "alice");
  await expectConnected(single);
  await signIn(page, single.url, "alice", CONFLICT);
  await check("conflict", CONFLICT);
  await button(page, CONTINUE).click();
  await check("continued", "Your game goes on");

  await takeSeat(guard, "alice", onPhone);
  await takeSeat(guard, "alice", { headers: { "User-Agent": `<img src=x>${"W".repeat(600)}` } });
  await signIn(page, guard.url, "alice", CONFLICT);
  await check("choice", CONFLICT);

  // The page would move on in the middle of the check, so its retry is answered with "stay".
  const retry = /\/_session\/resolve\?/;
  await page.route(retry, (route) => route.fulfill({ status: 204 }));
  backend.save = () => 500;
  await button(page, REPLACE).click();
  await check("saving", SAVING);
  backend.save = () => 204;
  await backend.expectEnded("alice replaced");
  await button(page, "Try again now").click();
  await expectHeading(page, "Game");

  await page.goto(`${guard.url}/_session/devices`);
  await check("devices", "Your devices");
  await page.goto(`${guard.url}/_session/logout`);
  await check("logout", "Sign out");
});

// A plain HTTP name other than localhost gets no Sec-Fetch headers from the browser.
for (const host of ["127.0.0.1", "game.test"]) {
  test(`with scripts off on ${host}, the whole story works and "saving" tries again by itself`, async (t) => {
    const backend = await startBackend(t);
    const guard = await startGuard(t, backend, { webhook: "wait 100ms" });
    const link = await startLink(t, guard);
    const url = `http://${host}:${link.port}/table?seat=3`;
    await takeSeat(guard, "alice");
    const page = await signIn(await openProfile(t, { javaScriptEnabled: false }), url, "alice", CONFLICT);
    await button(page, CONTINUE).click();
    await page.getByRole("link", { name: "Back to sign-in" }).click();
    await fillSignIn(page, "alice");
    await button(page, "Sign in").click();

    backend.save = () => 500;
    await button(page, REPLACE).click();
    await expectHeading(page, SAVING);
    await eventually(() => assert.ok(link.count("GET /_session/resolve") >= 2));
    assert.deepEqual(backend.requests, [], "nothing is let in before the save");
    assert.doesNotMatch(page.url(), /sgt_/);
    backend.save = () => 204;
    await expectHeading(page, "Game");
    assert.equal(page.url(), url);
    assert.deepEqual((await page.context().cookies()).map(({ name }) => name), ["session_guard"]);

    await page.goto(new URL("/_session/logout", url).href);
    await button(page, "Sign out").click();
    await expectSignedOut(page, "logout");
    await backend.expectEnded("alice replaced", "alice logout");
    assert.deepEqual(await page.context().cookies(), []);
  });
}

test("the keyboard alone signs in, continues, replaces and signs out", async (t) => {
  const backend = await startBackend(t);
  const guard = await startGuard(t, backend);
  await takeSeat(guard, "alice");
  const page = await openProfile(t);
  const focused = page.locator(":focus");
  const type = async (field, text, key) => {
    await page.getByLabel(field).and(focused).waitFor();
    await page.keyboard.type(text);
    await page.keyboard.press(key);
  };
  const tabTo = async (...labels) => {
    await page.waitForLoadState();
    for (const label of labels) {
      await page.keyboard.press("Tab");
      assert.equal(await focused.innerText(), label);
      assert.equal(await focused.evaluate((element) => getComputedStyle(element).outlineWidth), "3px");
    }
    await page.keyboard.press("Enter");
  };

  await page.goto(guard.url);
  await type("User name", "alice", "Tab");
  await type("Password", "wrong", "Enter");
  await expectText(page.getByRole("alert"), /not right/);
  await type("Password", PASSWORD, "Enter");
  await expectHeading(page, CONFLICT);
  assert.equal(await focused.count(), 0, "a held Enter key must not choose");
  await tabTo(CONTINUE);
  await expectHeading(page, "Your game goes on");
  await tabTo("Back to sign-in");
  await type("User name", "alice", "Tab");
  await type("Password", PASSWORD, "Enter");
  await expectHeading(page, CONFLICT);
  await tabTo(CONTINUE, REPLACE);
  await expectHeading(page, "Game");
  await page.goto(`${guard.url}/_session/logout`);
  await tabTo("Sign out");
  await expectSignedOut(page, "logout");
  await backend.expectEnded("alice replaced", "alice logout");
});

test("the sign-in page is not cached, and cannot be framed", async (t) => {
  const backend = await startBackend(t, { "/frame": (_, response) => sendHTML(response, `<link rel="icon" href="data:,"><iframe src="/_session/login"></iframe>`) });
  const guard = await startGuard(t, backend, { options: "public /frame" });
  const page = await openProfile(t);
  assert.match((await page.goto(guard.url)).headers()["cache-control"], /no-store/);
  // The refusal is a policy violation, and here the right result.
  page.context().removeAllListeners("console");
  const refused = page.waitForEvent("requestfailed");
  await page.goto(`${guard.url}/frame`);
  assert.equal((await refused).failure().errorText, "net::ERR_BLOCKED_BY_RESPONSE");
});

test("ten sign-in tabs are open, and any of them can be submitted", async (t) => {
  const backend = await startBackend(t);
  const guard = await startGuard(t, backend);
  const page = await openProfile(t);
  const tabs = [];
  for (let i = 0; i < 10; i++) tabs.push(await openTab(page, `${guard.url}/table/${i}`));
  for (const i of [4, 0, 9, 7, 1, 8, 2, 6, 3, 5]) {
    await fillSignIn(tabs[i], "alice");
    await tabs[i].keyboard.press("Enter");
    await expectHeading(tabs[i], "Game");
    assert.equal(tabs[i].url(), `${guard.url}/table/${i}`);
  }
  assert.equal(new Set(backend.requests.map(({ headers }) => headers["x-session-id"])).size, 1);
  await backend.expectEnded();
});

test("a return address with a query, escapes and non-ASCII text survives every page on the way", async (t) => {
  const backend = await startBackend(t);
  const guard = await startGuard(t, backend, { webhook: "wait 100ms" });
  const wanted = new URL("/räume/a%2Fb/100%25/日本 語;v=1?q=a+b%2Bc%26d&next=%2F%2Fx&ü=🎲&empty=&list[]={1|2}&raw=%ff%", guard.url);
  await takeSeat(guard, "alice");
  const page = await openProfile(t);
  await page.goto(wanted.href);
  await fillSignIn(page, "alice", "wrong");
  await button(page, "Sign in").click();
  await expectText(page.getByRole("alert"), /not right/);
  await fillSignIn(page, "alice");
  await button(page, "Sign in").click();
  backend.save = () => 500;
  await button(page, REPLACE).click();
  await expectHeading(page, SAVING);
  backend.save = () => 204;
  await expectHeading(page, "Game");
  assert.equal(page.url(), wanted.href);
  assert.equal(backend.requests[0].url, wanted.pathname + wanted.search);

  // client.js knows the fragment too.
  await page.evaluate(() => (location.hash = "#zug=é"));
  const before = await page.evaluate(() => location.href);
  await guard.kick("alice");
  await expectSignedOut(page, "kicked");
  await backend.expectEnded("alice replaced", "alice kicked");
  await fillSignIn(page, "alice");
  await button(page, "Sign in").click();
  await expectHeading(page, "Game");
  assert.equal(page.url(), before);
});
