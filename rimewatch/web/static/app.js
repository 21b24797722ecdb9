// Saves reviews, follows the run that applies them, and works the keyboard. The server draws the pages.
"use strict";

const POLL_MS = 700;
const one = (selector) => document.querySelector(selector);
const all = (selector) => [...document.querySelectorAll(selector)];
const field = (name) => one(`#verdict [name=${name}]`);
const ticked = (name) => all(`[name=${name}]:checked`).map((box) => box.value);
const mine = JSON.parse(sessionStorage.saved || "[]");
const rows = all("#events tbody tr");
const plot = one("#plot");
let marked = 0;
let isSaving = false;

function mark(place) {
  rows[marked]?.classList.remove("marked");
  marked = Math.max(0, Math.min(place, rows.length - 1));
  rows[marked]?.classList.add("marked");
}

function reload() {
  // A run may take rows out of the list, so the mark is kept by event.
  const ids = rows.slice(marked).map((row) => row.querySelector("input").value);
  sessionStorage.marked = JSON.stringify(ids);
  location.reload();
}

async function post(path, body) {
  if (isSaving) return null;
  isSaving = true;
  try {
    const headers = { "Content-Type": "application/json" };
    const response = await fetch(location.origin + path, { method: "POST", headers, body: JSON.stringify(body) });
    const isJson = response.headers.get("Content-Type")?.includes("json");
    const answer = isJson ? await response.json() : { error: await response.text() };
    if (response.ok) return answer;
    throw new Error(answer.error);
  } catch (error) {
    (one("#refusal") || one("#status")).textContent =
      error instanceof TypeError ? "The app does not answer. See in the history if this was saved." : error.message;
    isSaving = false;
    return null;
  }
}

// An end that was not edited keeps its instant, which a local time cannot in the repeated hour.
function end(name, isNeeded) {
  const input = field(name);
  if (!input) return null;
  return input.value !== input.defaultValue ? input.value || null : isNeeded ? input.dataset.utc : null;
}

async function say(cause) {
  const turbines = ticked("turbines");
  const usesMark = rows.length && !ticked("events").length;
  const saved = await post("/review/save", {
    events: usesMark ? [rows[marked].querySelector("input").value] : ticked("events"),
    turbines,
    cause,
    category: field("category").value,
    comment: field("comment").value,
    author: localStorage.author,
    start: end("start", turbines.length),
    end: end("end", turbines.length),
  });
  if (!saved) return;
  sessionStorage.saved = JSON.stringify([...mine, saved.review_id]);
  if (usesMark) mark(marked + 1);
  reload();
}

async function undo(id) {
  sessionStorage.saved = JSON.stringify(mine.filter((each) => each !== id));
  if (await post("/review/save", { undo: id, author: localStorage.author })) reload();
}

function takeEnds() {
  const [first, last] = plot.layout.xaxis.range.map((time) => `${time} 00:00`.slice(0, 16).replace(" ", "T"));
  field("start").value = first;
  field("end").value = last;
  shadeEnds();
}

function shadeEnds() {
  const [x0, x1] = [field("start").value, field("end").value];
  if (x0 && x1) Plotly.relayout(plot, { "shapes[0].x0": x0, "shapes[0].x1": x1 });
}

// The page follows the books, but never under the hands of someone who is writing a review.
async function follow() {
  const state = await fetch(`${location.origin}/review/state`).then((answer) => answer.json(), () => null);
  const isEdited = all("#verdict input:not([name=author]), #events input").some((input) =>
    input.type === "checkbox" ? input.checked !== input.defaultChecked : input.value !== input.defaultValue,
  );
  const isOver = state && (!state.pending || (!state.is_running && !one("[data-run]")));
  if (isOver && !isEdited && !isSaving) reload();
  else setTimeout(follow, POLL_MS);
}

document.addEventListener("click", async (event) => {
  const asked = event.target.closest("button")?.dataset || {};
  const row = rows.indexOf(event.target.closest("tr"));
  if (row >= 0) mark(row);
  if ("say" in asked) say(asked.say);
  else if ("undo" in asked) undo(asked.undo);
  else if ("undoLast" in asked) undo(mine.at(-1));
  else if ("takeEnds" in asked) takeEnds();
  else if ("run" in asked && (await post("/review/run", {}))) reload();
});

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.target.matches("select, input:not([type=checkbox])")) {
    if (event.key === "Escape" || (event.key === "Enter" && event.target.closest("#verdict"))) event.target.blur();
    return;
  }
  const target = one(`[data-key="${CSS.escape(event.key)}"]:not([hidden])`);
  if (rows.length && (event.key === "j" || event.key === "k")) {
    mark(marked + (event.key === "j" ? 1 : -1));
    rows[marked].scrollIntoView({ block: "nearest" });
  } else if (rows.length && event.key === "x") rows[marked].querySelector("input").click();
  else if (rows.length && event.key === "Enter" && !event.target.matches("a, button")) rows[marked].querySelector("a").click();
  else if (target && !event.repeat) target.matches("input") ? target.focus() : target.click();
  else return;
  event.preventDefault();
});

if (field("author")) {
  field("author").value = localStorage.author || "";
  field("author").addEventListener("input", () => (localStorage.author = field("author").value));
}
if (mine.length) one("[data-undo-last]")?.removeAttribute("hidden");
if (rows.length) {
  const ids = rows.map((row) => row.querySelector("input").value);
  mark(ids.indexOf(JSON.parse(sessionStorage.marked || "[]").find((id) => ids.includes(id))));
  sessionStorage.removeItem("marked");
}
if (plot) {
  const { data, layout } = JSON.parse(one("#figure").textContent);
  const modeBarButtons = [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d"]];
  Plotly.newPlot(plot, data, layout, { responsive: true, displaylogo: false, displayModeBar: true, modeBarButtons });
  for (const name of ["start", "end"]) field(name).addEventListener("change", shadeEnds);
}
if (Number(one("#status")?.dataset.pending)) setTimeout(follow, POLL_MS);
