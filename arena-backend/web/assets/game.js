import { connect } from "./connection.js";

const $ = (selector, root = document) => root.querySelector(selector);

// User names reach the page only through here and through attributes, so they
// stay text. Unchanged text is left alone, or a live region would repeat it.
function setText(element, value) {
  if (element.textContent !== String(value)) element.textContent = value;
}

let phase;
let target;

const send = connect({
  onView(view) {
    setText($("#connection"), "");
    for (const field of ["me", "score", "wins", "losses", "notice"]) setText($(`#${field}`), view[field]);
    showLobby(view);
    showDuel(view.duel);
  },
  onDown(message) {
    setText($("#connection"), message);
  },
});

// Rows are updated in place, so that focus and a click in progress survive.
function showLobby({ players, duel }) {
  const list = $("#players");
  const online = new Set(players.map((player) => player.user));
  for (const row of [...list.children]) {
    if (!online.has(row.dataset.user)) row.remove();
  }
  players.forEach(({ user, score, busy, away }, index) => {
    let row = list.children[index];
    if (row?.dataset.user !== user) row = list.insertBefore(newRow(user), row ?? null);
    setText($(".about", row), `${away ? "Away" : busy ? "Busy" : "Free"} · score ${score}`);
    $("button", row).disabled = busy || duel !== null;
  });
  $("#alone").hidden = players.length > 0;
}

function newRow(user) {
  const row = $("#player").content.firstElementChild.cloneNode(true);
  row.dataset.user = user;
  setText($(".name", row), user);
  $("button", row).setAttribute("aria-description", user);
  $("button", row).onclick = () => send({ type: "challenge", user });
  return row;
}

function showDuel(duel) {
  $("#rules").hidden = duel !== null;
  $("#sent").hidden = duel?.phase !== "sent";
  $("#received").hidden = duel?.phase !== "received";
  $("#duel").hidden = duel?.phase !== "playing";
  for (const name of document.querySelectorAll(".opponent")) setText(name, duel?.opponent ?? "");
  setText($("#mine"), duel?.mine ?? 0);
  setText($("#theirs"), duel?.theirs ?? 0);

  // The button that had the focus goes away with its phase.
  if (duel?.phase !== phase) $("#stage").focus();
  phase = duel?.phase;

  target = duel?.target;
  const button = $("#target");
  button.hidden = !target;
  if (target) {
    setText(button, target.key);
    button.setAttribute("aria-label", `Target ${target.key}`);
    button.style.setProperty("--x", `${target.x}%`);
    button.style.setProperty("--y", `${target.y}%`);
  }
  const invitation = phase === "received" ? `A challenge from ${duel.opponent}` : "";
  setText($("#cue"), target ? `Press ${target.key}` : invitation);
}

function hit() {
  if (target) send({ type: "hit", target: target.id });
}

$("#target").onclick = hit;
document.addEventListener("keydown", (event) => {
  if (event.repeat || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key.toUpperCase() === target?.key) hit();
});
for (const button of document.querySelectorAll("[data-command]")) {
  button.onclick = () => send({ type: button.dataset.command });
}
