"use strict";

const element = (id) => document.getElementById(id);
let examples = {};
let watched = null;

async function call(path, options = {}) {
  const token = element("token").value;
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(path, { ...options, headers }).catch(() => {
    throw new Error("The service does not answer.");
  });
  if (response.status === 401) {
    element("token-field").hidden = false;
    throw new Error("Enter this service's access token above.");
  }
  if (!response.ok) {
    const body = await response.json().catch(() => ({}));
    throw new Error(body.detail || `The service answered with status ${response.status}.`);
  }
  return response;
}

const getJson = async (path, options) => (await call(path, options)).json();

function showError(message) {
  element("error").textContent = message || "";
  element("error").hidden = !message;
  element("study").setAttribute("aria-invalid", String(Boolean(message)));
}

function showStatus(text, busy = false) {
  element("status").textContent = text;
  element("progress").hidden = element("cancel").hidden = !busy;
}

function showReport(page) {
  element("report").srcdoc = page || "";
  element("report").hidden = element("downloads").hidden = !page;
  element("placeholder").hidden = Boolean(page);
}

function showProgress({ status, progress }) {
  if (progress && progress.total) {
    Object.assign(element("progress"), { max: progress.total, value: progress.done });
    showStatus(`Running: ${progress.done.toLocaleString()} of ${progress.total.toLocaleString()} model calls`, true);
  } else {
    element("progress").removeAttribute("value");
    showStatus(status === "queued" ? "Waiting in the queue" : "Running", true);
  }
}

async function watch(id) {
  watched = id;
  showReport(null);
  let analysis = await getJson(`analyses/${id}`);
  while (watched === id && ["queued", "running"].includes(analysis.status)) {
    showProgress(analysis);
    await new Promise((resume) => setTimeout(resume, 300));
    analysis = await getJson(`analyses/${id}`);
  }
  if (watched !== id) return;
  await listHistory();
  if (analysis.status === "failed") throw new Error(analysis.error);
  if (analysis.status === "cancelled") return showStatus("Cancelled");
  showStatus("Drawing the report");
  const page = await (await call(`analyses/${id}/report.html`)).text();
  if (watched !== id) return;
  showReport(page);
  showStatus("Done");
}

async function listHistory() {
  const items = (await getJson("analyses")).slice(0, 12).map((analysis) => {
    const button = document.createElement("button");
    const when = new Date(1000 * analysis.created).toLocaleString();
    button.textContent = `${analysis.title || "Untitled"}: ${analysis.status}, ${when}`;
    button.addEventListener("click", reporting(() => watch(analysis.id)));
    const item = document.createElement("li");
    item.append(button);
    return item;
  });
  element("history").replaceChildren(...items);
  element("history-title").hidden = !items.length;
}

async function start() {
  examples = await getJson("examples");
  element("example").length = 1;
  Object.keys(examples).forEach((name) => element("example").add(new Option(name, name)));
  await listHistory();
}

async function submit() {
  const analysis = await getJson("analyses", { method: "POST", body: new FormData(element("form")) });
  await watch(analysis.id);
}

async function download(file) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await (await call(`analyses/${watched}/${file}`)).blob());
  link.download = file;
  link.click();
  URL.revokeObjectURL(link.href);
}

function reporting(action) {
  return (event) => {
    event?.preventDefault();
    showError(null);
    action().catch((error) => {
      showError(error.message);
      showStatus("");
    });
  };
}

element("form").addEventListener("submit", reporting(submit));
element("token").addEventListener("change", reporting(start));
element("cancel").addEventListener("click", reporting(() => call(`analyses/${watched}/cancel`, { method: "POST" })));
element("example").addEventListener("change", ({ target }) => {
  if (target.value) element("study").value = examples[target.value];
});
for (const button of element("downloads").children) {
  button.addEventListener("click", reporting(() => download(button.dataset.file)));
}
reporting(start)();
