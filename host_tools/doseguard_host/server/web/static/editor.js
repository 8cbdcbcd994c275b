// The policy editor: compiles on the host as you type, and keeps the draft across a dry run.
"use strict";

const editor = document.querySelector("form.editor");
const source = editor.elements.source;
const checked = document.getElementById("checked");
const boxes = [...editor.querySelectorAll("[name=library]")];
const draftKey = `${location.pathname} ${editor.elements.serial.value} ${editor.elements.csrf.value}`;
let timer;
let running;

async function check() {
  running?.abort();
  running = new AbortController();
  try {
    const response = await fetch(`${location.pathname}/check`, {
      method: "POST",
      body: new URLSearchParams(new FormData(editor)),
      headers: { Accept: "application/json" },
      signal: running.signal,
    });
    if (response.redirected) checked.textContent = "You are logged out. Copy your text, and reload.";
    else if (response.ok) checked.innerHTML = await response.text();
    else checked.textContent = (await response.json()).detail;
  } catch (error) {
    if (error.name !== "AbortError") checked.textContent = "The host cannot be reached.";
  }
}

function changed() {
  const library = boxes.filter((box) => box.checked).map((box) => box.value);
  sessionStorage.setItem(draftKey, JSON.stringify({ source: source.value, library }));
  clearTimeout(timer);
  timer = setTimeout(check, 350);
}

function goTo({ line, column }) {
  const before = source.value.split("\n").slice(0, line - 1);
  const offset = before.reduce((sum, text) => sum + text.length + 1, 0) + Number(column) - 1;
  source.focus();
  source.setSelectionRange(offset, offset + 1);
}

function editCopy(entry) {
  source.value = `${source.value}\n\n${entry.querySelector("pre").textContent}`.trimStart();
  entry.querySelector("input").checked = false;
  entry.querySelector("details").open = false;
  changed();
}

editor.addEventListener("input", ({ target }) => {
  if (target === source || boxes.includes(target)) changed();
});
editor.addEventListener("click", ({ target }) => {
  if (target.dataset.line) goTo(target.dataset);
  if ("copy" in target.dataset) editCopy(target.closest(".library"));
});
// Enter in a one-line box would press the first button, whichever box it is.
editor.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && event.target.tagName === "INPUT") event.preventDefault();
});

const kept = JSON.parse(sessionStorage.getItem(draftKey));
if (kept) {
  source.value = kept.source;
  for (const box of boxes) box.checked = kept.library.includes(box.value);
}
check();
