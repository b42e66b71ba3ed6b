// Pages, forms and charts. The controls are the browser's own, so they work by keyboard.
const all = (selector) => [...document.querySelectorAll(selector)];
const sliders = document.getElementById("sliders");
const estimate = document.getElementById("estimate");
const budget = document.getElementById("budget");
const connected = new Promise((resolve) => $(document).one("shiny:sessioninitialized", resolve));
const send = (name, value) => connected.then(() => Shiny.setInputValue(name, value, { priority: "event" }));
const fields = (form, button) => Object.fromEntries(new FormData(form, button));

function turn() {
  const pages = all(".page");
  const wanted = pages.find((page) => `#/${page.dataset.page}` === location.hash) ?? pages[0];
  for (const page of pages) page.hidden = page !== wanted;
  for (const link of all("nav a")) link.ariaCurrent = link.hash === `#/${wanted.dataset.page}` ? "page" : null;
  document.title = `${wanted.querySelector("h1").textContent} · tbabm`;
  draw();
}

// Each chart on the page, with the width at which it was drawn.
const drawn = new Map();

function draw() {
  if (!window.Plotly) return;
  for (const chart of [...drawn.keys()].filter((each) => !each.isConnected)) {
    Plotly.purge(chart);
    drawn.delete(chart);
  }
  for (const chart of all(".chart").filter((each) => each.offsetWidth && each.offsetWidth !== drawn.get(each))) {
    const { data, layout } = JSON.parse(chart.dataset.figure);
    if (layout.title) layout.margin.t = 24;
    chart.style.height = `${layout.height}px`;
    // The title is the page's heading. Dragging would trap a thumb that is trying to scroll.
    Plotly.newPlot(chart, data, { ...layout, title: {}, dragmode: false }, { displayModeBar: false });
    drawn.set(chart, chart.offsetWidth);
    if (chart.closest("#fit, #estimate")) send("drawn", {});
  }
}

new ResizeObserver(() => requestAnimationFrame(draw)).observe(document.querySelector("main"));

// Figures are dimmed until they answer the sliders as those now stand.
let serial = 0;
let pause;

function label() {
  for (const slider of sliders.querySelectorAll("[type=range]")) {
    slider.previousElementSibling.value = slider.ariaValueText = `${Number(slider.valueAsNumber.toPrecision(3))}%`;
    slider.style.setProperty("--filled", `${(100 * slider.value) / slider.max}%`);
  }
}

function move(wait = 0) {
  label();
  estimate.ariaBusy = true;
  serial += 1;
  clearTimeout(pause);
  pause = setTimeout(() => send("move", { ...fields(sliders), budget: budget.value, serial }), wait);
}

// A plan's shares fall between the steps. A slider returns to its steps when the user moves it.
function setSliders(shares, plan) {
  for (const [name, share] of Object.entries(shares)) {
    Object.assign(sliders.elements[`lever:${name}`], { step: "any", value: (100 * share).toPrecision(13) });
  }
  sliders.elements.plan.value = plan;
  move();
}

sliders.addEventListener("input", ({ target }) => {
  target.step = target.dataset.step;
  target.value = target.value; // which rounds it to a step
  sliders.elements.plan.value = "";
  move(200);
});
sliders.addEventListener("change", () => move());
sliders.addEventListener("reset", () => ((sliders.elements.plan.value = ""), setTimeout(move)));
budget.addEventListener("change", () => sliders.querySelector(".lever") && move());

// A story's rows are a date and then two sides. Those in which the sides differ stand out.
function markDifferences() {
  for (const row of all(".told tbody tr").filter((each) => each.cells.length === 5)) {
    row.classList.toggle("differs", row.cells[2].textContent !== row.cells[4].textContent);
  }
}

new MutationObserver((changes) => {
  const changed = (id) => changes.some((change) => change.target.id === id && change.addedNodes.length);
  if (changed("levers")) (serial = 0), clearTimeout(pause);
  if (changed("levers") || changed("estimate")) {
    const shown = estimate.querySelector("[data-serial]");
    estimate.ariaBusy = Boolean(shown) && Number(shown.dataset.serial) !== serial;
  }
  if (changed("story_status")) markDifferences();
  if (changed("story_status")) document.querySelector(".told")?.scrollIntoView({ block: "nearest", behavior: "smooth" });
  if (changes.some((change) => change.target.classList?.contains("slot"))) draw();
}).observe(document.querySelector("main"), { childList: true, subtree: true });

document.addEventListener("submit", (event) => {
  event.preventDefault();
  if (event.target.dataset.send) send(event.target.dataset.send, fields(event.target, event.submitter));
});

document.addEventListener("change", ({ target: { form } }) => {
  if (form?.dataset.change) send(form.dataset.change, fields(form));
});

document.addEventListener("click", async ({ target }) => {
  const button = target.closest("button");
  if (!button) return;
  if (button.dataset.send) send(button.dataset.send, { value: button.value });
  if (button.classList.contains("link")) {
    for (const row of all("tr.picked")) row.classList.remove("picked");
    button.closest("tr").classList.add("picked");
  }
  if (button.dataset.shares) {
    setSliders(JSON.parse(button.dataset.shares), button.value);
    location.hash = "#/what-if";
    scrollTo({ top: 0, behavior: "smooth" });
  }
  if ("copy" in button.dataset) {
    await navigator.clipboard.writeText(button.previousElementSibling.textContent);
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = "Copy"), 1500);
  }
});

document.getElementById("upload").addEventListener("change", ({ target }) => {
  const [file] = target.files;
  if (!file) return;
  const deliver = (content) => {
    send("upload", { name: file.name, size: file.size, content });
    target.value = ""; // so that the same file can be given again, once it is fixed
  };
  if (file.size > target.dataset.limit) return deliver(""); // the server says why not
  const reader = new FileReader();
  reader.onload = () => deliver(reader.result.split(",")[1] ?? "");
  reader.readAsDataURL(file);
});

Shiny.addCustomMessageHandler("go", ({ page }) => (location.hash = `#/${page}`));
$(document).on("shiny:disconnected", () => (document.getElementById("gone").hidden = false));
document.getElementById("plotly").addEventListener("load", draw);
addEventListener("hashchange", () => (turn(), scrollTo(0, 0)));
turn();
