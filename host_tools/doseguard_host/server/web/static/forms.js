// Forms work without this. With it, a refusal appears beside its form, and nothing typed is lost.
"use strict";

function showProblem(form, text) {
  const note = document.createElement("p");
  note.className = "problem refusal";
  note.setAttribute("role", "alert");
  note.textContent = text;
  form.append(note);
}

async function saveDownload(response) {
  const link = document.createElement("a");
  link.download = response.headers.get("Content-Disposition").match(/"(.*)"/)[1];
  link.href = URL.createObjectURL(await response.blob());
  link.click();
  setTimeout(() => location.reload(), 1000);
}

async function submit(form, button) {
  const fields = new FormData(form);
  const response = await fetch(button?.getAttribute("formaction") ?? form.getAttribute("action"), {
    method: "POST",
    body: form.enctype === "multipart/form-data" ? fields : new URLSearchParams(fields),
    headers: { Accept: "application/json" },
  });
  if (!response.ok) {
    const answer = await response.json().catch(() => ({}));
    showProblem(form, answer.detail ?? `The host failed (HTTP ${response.status}).`);
  } else if (response.headers.has("Content-Disposition")) {
    await saveDownload(response);
  } else {
    location.assign(response.url);
  }
}

document.addEventListener("submit", async (event) => {
  const { target: form, submitter: button } = event;
  if (form.method !== "post") return;
  event.preventDefault();
  const question = button?.dataset.confirm ?? form.dataset.confirm;
  if (form.ariaBusy === "true" || (question && !confirm(question))) return;
  form.querySelector(".refusal")?.remove();
  form.ariaBusy = "true";
  try {
    await submit(form, button);
  } catch {
    showProblem(form, "The host cannot be reached, or the upload is larger than it takes.");
  } finally {
    form.ariaBusy = "false";
  }
});

for (const input of document.querySelectorAll("[data-own-zone]")) {
  input.value = Intl.DateTimeFormat().resolvedOptions().timeZone ?? input.value;
}
