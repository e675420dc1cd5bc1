// Playwright keeps its tabs focused, and a focused tab never freezes. This tab is driven without it.
import { once } from "node:events";
import { WebSocket } from "ws";
import { FLAGS, findChromium } from "./browser.js";
import { defer, startProcess, tempDir } from "./process.js";

// Opens url in a browser of its own. send takes a command of the DevTools protocol.
export async function openBareTab(t, url) {
  const announced = /DevTools listening on ws:\/\/([^/]+)\//;
  const args = [
    ...FLAGS, "--headless", "--no-first-run", "--disable-background-networking", "--disable-component-update", "--disable-sync",
    "--remote-debugging-port=0", `--user-data-dir=${tempDir(t)}`, ...(process.getuid?.() === 0 ? ["--no-sandbox"] : []), "about:blank",
  ];
  const { output } = await startProcess(t, findChromium(), args, { ready: ({ output }) => announced.test(output) });
  const endpoint = `http://${announced.exec(output)[1]}/json`;
  const target = await (await fetch(`${endpoint}/new?${url}`, { method: "PUT" })).json();
  const socket = new WebSocket(target.webSocketDebuggerUrl);
  defer(t, () => socket.terminate());
  await once(socket, "open");

  const waiting = [];
  socket.on("message", (data) => {
    const answer = JSON.parse(data);
    waiting[answer.id]?.(answer);
  });
  async function send(method, params) {
    const { result, error } = await new Promise((resolve) => socket.send(JSON.stringify({ id: waiting.push(resolve) - 1, method, params })));
    if (error) throw new Error(`${method}: ${error.message}`);
    return result;
  }
  return {
    send,
    evaluate: async (expression) => (await send("Runtime.evaluate", { expression })).result.value,
    close: () => fetch(`${endpoint}/close/${target.id}`),
  };
}
