import assert from "node:assert/strict";
import { test } from "node:test";
import { startBackend } from "../support/backend.js";
import {
  CONFLICT, REPLACE, SAFARI_ON_IPHONE, button, expectHeading, expectSignedOut, expectText, expectTexts, openProfile, signIn,
} from "../support/browser.js";
import { startGuard, takeSeat } from "../support/guard.js";

test("with two seats, the conflict page ends the one that the player picks", async (t) => {
  const backend = await startBackend(t);
  const guard = await startGuard(t, backend, { options: "max_sessions 2" });
  const desktop = await signIn(await openProfile(t), guard.url, "alice");
  const phone = await signIn(await openProfile(t, { userAgent: SAFARI_ON_IPHONE }), guard.url, "alice");
  const third = await signIn(await openProfile(t), guard.url, "alice", CONFLICT);

  assert.ok(await third.getByRole("radio", { name: "Chrome on Windows" }).isChecked(), "the least recently active is suggested");
  await third.getByText("Safari on iPhone").click();
  await button(third, REPLACE).click();
  await expectHeading(third, "Game");
  await expectSignedOut(phone, "replaced");
  assert.equal((await backend.expectEnded("alice replaced")).user_agent, SAFARI_ON_IPHONE);
  await desktop.reload();
  await expectHeading(desktop, "Game");
});

test("the devices page lists only the player's sessions, and ends one, the others, or this one", async (t) => {
  const backend = await startBackend(t);
  const guard = await startGuard(t, backend, { options: "max_sessions 4" });
  await takeSeat(guard, "bob", { headers: { "User-Agent": "BobsApp/1" } });
  const phone = await signIn(await openProfile(t, { userAgent: SAFARI_ON_IPHONE }), guard.url, "alice");
  await takeSeat(guard, "alice", { headers: { "User-Agent": "<img src=x>" } });
  await takeSeat(guard, "alice", { headers: { "User-Agent": "ArenaTV/2" } });
  const page = await signIn(await openProfile(t, { javaScriptEnabled: false }), `${guard.url}/_session/devices`, "alice", "Your devices");
  const devices = page.locator(".device strong");
  await expectTexts(devices, ["Safari on iPhone", "<img src=x>", "ArenaTV", "Chrome on Windows"]);
  await expectText(page.getByRole("listitem").filter({ has: page.locator(".badge", { hasText: "This device" }) }), /Chrome on Windows/);

  await page.getByRole("button", { name: "Sign out Safari on iPhone" }).click();
  await expectSignedOut(phone, "logout");
  await expectTexts(devices, ["<img src=x>", "ArenaTV", "Chrome on Windows"]);
  await button(page, "Sign out all other devices").click();
  await expectTexts(devices, ["Chrome on Windows"]);
  await button(page, "Sign out this device").click();
  await expectSignedOut(page, "logout");
  await backend.expectEnded(...Array(4).fill("alice logout"));
  assert.deepEqual((await guard.sessions()).map(({ user }) => user), ["bob"]);
});
