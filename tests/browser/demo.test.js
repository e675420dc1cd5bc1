// The story that `make demo` tells, played against the script itself.
import assert from "node:assert/strict";
import { readFileSync, readdirSync } from "node:fs";
import path from "node:path";
import { test } from "node:test";
import {
  CONFLICT, CONTINUE, button, expectHeading, expectSignedOut, expectText, expectTexts, openProfile, replaceFrom, signIn,
} from "../support/browser.js";
import { ROOT, freePort, listening, startProcess, tempDir } from "../support/process.js";

async function startDemo(t, args) {
  const ports = {};
  for (const name of ["GAME", "CONSOLE", "ADMIN", "ARENA", "GAME2", "CONSOLE2", "ADMIN2", "REDIS"]) ports[`${name}_PORT`] = await freePort();
  const dir = path.join(tempDir(t), "my demo");
  const demo = await startProcess(t, path.join(ROOT, "scripts/demo.sh"), args, {
    env: { ...ports, DEMO_DIR: dir },
    ready: ({ output }) => output.includes("Ctrl-C stops everything"),
  });
  return { demo, dir, ports, printed: (pattern) => pattern.exec(demo.output)[1] };
}

async function scorePoint(page, points) {
  await page.locator("#target").click();
  await expectTexts(page.locator("#mine"), [String(points)]);
}

for (const args of [[], ["cluster"]]) {
  test(`${["demo.sh", ...args].join(" ")}: continue leaves the duel running, replace forfeits it and keeps the score`, async (t) => {
    const { demo, dir, ports, printed } = await startDemo(t, args);
    const [game, secondGame] = [printed(/Game +(\S+)/), printed(/Open (\S+),/)];
    assert.equal(Number(new URL(secondGame).port), args.length > 0 ? ports.GAME2_PORT : ports.GAME_PORT);

    const alice = await signIn(await openProfile(t), game, "alice", "Arena");
    const bob = await signIn(await openProfile(t), game, "bob", "Arena");
    await button(alice, "Challenge").click();
    await button(bob, "Accept").click();
    await scorePoint(alice, 1);

    const elsewhere = await signIn(await openProfile(t), secondGame, "alice", CONFLICT);
    await expectText(elsewhere.locator(".session"), /Chrome on Windows\s+Connected now\s+Address\s+127\.0\.0\.1/);
    await button(elsewhere, CONTINUE).click();
    await expectHeading(elsewhere, "Your game goes on");
    await scorePoint(alice, 2);
    await expectTexts(bob.locator("#theirs"), ["2"]);

    await replaceFrom(elsewhere, secondGame, "alice", "Arena");
    await expectSignedOut(alice, "replaced");
    await expectText(alice.getByRole("status"), /signed in somewhere else/);
    await expectTexts(bob.locator("#notice, #wins"), ["1", "alice left. You win by forfeit."]);
    await expectTexts(elsewhere.locator("#me, #score, #losses"), ["alice", "2", "1"]);

    const operator = await openProfile(t);
    await operator.goto(printed(/Console +(\S+)/));
    await operator.getByLabel("Admin secret").fill(readFileSync(printed(/secret is in (.+)/), "utf8").trim());
    await button(operator, "Open the console").click();
    await expectTexts(operator.locator("#sessions td:first-child"), ["alice", "bob"]);
    await expectText(operator.locator("#endings tbody"), /alice\s+replaced/);

    assert.equal(await demo.stop("SIGINT"), 0);
    assert.match(demo.output, /Stopped\.\n$/);
    for (const [name, port] of Object.entries(ports)) assert.equal(await listening(port), false, `${name} is still open`);
    const saves = readdirSync(path.join(dir, "arena"), { recursive: true }).filter((file) => file.endsWith(".json"));
    assert.equal(saves.length, 2, "bob, who was still online, is saved as well");
  });
}
