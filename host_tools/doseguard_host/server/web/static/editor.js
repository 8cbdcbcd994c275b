// The policy editor: compiles on the host as you type, and keeps the draft in this tab until it is
// published, whatever becomes of the login. It sends its requests through forms.js.
"use strict";

const editor = document.querySelector("form.editor");
const source = editor.elements.source;
const checked = document.getElementById("checked");
const boxes = [...editor.querySelectorAll("[name=library]")];
const draftKey = `${location.pathname} ${document.getElementById("user").textContent}`;
let basis = editor.elements.serial.value; // the version that the draft began from
let timer;
let running;

async function check() {
  running?.abort();
  running = new AbortController();
  try {
    const response = await post(editor, `${location.pathname}/check`, { signal: running.signal });
    if (response.status === 401)
      checked.textContent =
        "Your login has expired. Your draft is kept, and publishing will ask for your password.";
    else if (response.ok) checked.innerHTML = await response.text();
    else checked.textContent = (await response.json()).detail;
  } catch (error) {
    if (error.name !== "AbortError") checked.textContent = "The host cannot be reached.";
  }
}

function changed() {
  const library = boxes.filter((box) => box.checked).map((box) => box.value);
  sessionStorage.setItem(draftKey, JSON.stringify({ source: source.value, library, basis }));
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

editor.addEventListener("accepted", ({ detail: action }) => {
  if (action === location.pathname) sessionStorage.removeItem(draftKey);
});

const kept = JSON.parse(sessionStorage.getItem(draftKey));
if (kept) {
  source.value = kept.source;
  for (const box of boxes) box.checked = kept.library.includes(box.value);
  const note = document.getElementById("kept");
  note.hidden = false;
  if (kept.basis !== basis)
    note.firstElementChild.textContent = `Version ${basis} has been published since you began it: see what yours would change.`;
  basis = kept.basis;
  note.lastElementChild.addEventListener("click", () => {
    sessionStorage.removeItem(draftKey);
    location.assign(location.href);
  });
}
check();
