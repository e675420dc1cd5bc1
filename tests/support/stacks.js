// ws and Socket.IO, unchanged, each as an echo server and a client for it.
//
// serve(backend, { beatMs }) returns { users, open, polls }: who connected, how many still are, and how many polls wait.
// connect(url, headers, { beatMs }) returns a client that reconnects in the stack's own way, and
// counts its attempts. With beatMs, the stack's own heartbeats run at that pace.
import { Server } from "socket.io";
import { io } from "socket.io-client";
import { WebSocket, WebSocketServer } from "ws";

const RETRY_MS = 100;

function newTally() {
  return {
    users: [],
    open: 0,
    polls: 0,
    add(connection, closeEvent, user) {
      this.users.push(user);
      this.open++;
      connection.on(closeEvent, () => this.open--);
    },
  };
}

const newClient = () => ({ received: [], attempts: 0, connected: false, closeCode: undefined });

export const ws = {
  serve(backend) {
    const tally = newTally();
    new WebSocketServer({ server: backend.server, perMessageDeflate: { threshold: 0 } }).on("connection", (socket, request) => {
      tally.add(socket, "close", request.headers["x-session-user"]);
      socket.on("message", (data) => socket.send(String(data)));
    });
    return tally;
  },
  // ws neither reconnects nor pings by itself; this adds both, as applications do.
  connect(url, headers, { beatMs }) {
    const client = newClient();
    let socket, retry;
    const open = () => {
      client.attempts++;
      socket = new WebSocket(url.replace("http", "ws"), { headers, perMessageDeflate: { threshold: 0 } });
      socket.on("open", () => Object.assign(client, { connected: true, transport: socket.extensions }));
      socket.on("message", (data) => client.received.push(String(data)));
      socket.on("error", () => {});
      socket.on("close", (code) => {
        client.connected = false;
        client.closeCode ??= code;
        retry = setTimeout(open, RETRY_MS);
      });
    };
    open();
    const beat = beatMs && setInterval(() => client.connected && socket.ping(), beatMs);
    return Object.assign(client, {
      send(text) {
        socket.send(text.slice(0, 2), { fin: false });
        socket.send(text.slice(2));
      },
      close() {
        clearInterval(beat);
        clearTimeout(retry);
        socket.removeAllListeners("close").terminate();
      },
    });
  },
};

export const socketIO = (...transports) => ({
  serve(backend, { beatMs }) {
    const tally = newTally();
    new Server(backend.server, { ...(beatMs && { pingInterval: beatMs }) }).on("connection", (socket) => {
      tally.add(socket, "disconnect", socket.handshake.headers["x-session-user"]);
      socket.on("move", (text) => socket.emit("move", text));
    });
    backend.server.on("request", ({ method }, response) => {
      if (method !== "GET") return;
      tally.polls++;
      response.on("close", () => tally.polls--);
    });
    return tally;
  },
  connect(url, extraHeaders) {
    const client = { ...newClient(), attempts: 1 };
    const socket = io(url, { transports, extraHeaders, forceNew: true, reconnectionDelay: RETRY_MS, reconnectionDelayMax: RETRY_MS });
    socket.io.on("reconnect_attempt", () => client.attempts++);
    socket.on("connect", () => (client.connected = true));
    socket.on("move", (text) => client.received.push(text));
    socket.on("disconnect", (_, details) => Object.assign(client, { connected: false, closeCode: details?.context?.code }));
    Object.defineProperty(client, "transport", { get: () => socket.io.engine.transport.name });
    return Object.assign(client, { send: (text) => socket.emit("move", text), close: () => socket.close() });
  },
});
