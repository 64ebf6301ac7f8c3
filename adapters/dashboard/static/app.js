// Chooses the view, keeps it fresh, and says when it cannot.
"use strict";

const MODES = {
  backtest: "BACKTEST", replay: "REPLAY of history", paper: "PAPER: simulated plant and bids",
  trial: "TRIAL: real meters, simulated machines and bids",
  shadow: "SHADOW: commands nothing", control: "CONTROL: real plant, paper bids", live: "LIVE: real plant, real bids",
};
const POLL_MS = 2000, REDRAW_MS = 60000;
const [header, trouble, main] = ["header", "#trouble", "main"].map((selector) => document.querySelector(selector));
const page = { run: null, now: null, heardAt: null, drawnAt: 0, turn: 0 };

function studyView(study) {
  header.replaceChildren(el("h1", study.title));
  const charts = study.charts.map(({ title, x_label, y_label, lines, as_bars }) => {
    const traces = Object.entries(lines).map(([name, [x, y]], n) => as_bars
      ? { y: x.map(plain), x: y, type: "bar", orientation: "h", marker: { color: MONEY_COLOUR } }
      : line(name, x, y, SERIES_COLOURS[n % SERIES_COLOURS.length]));
    const days = typeof traces[0]?.x[0] === "string" && traces[0].x.length;
    return card(title, chart(traces, as_bars
      ? { height: 80 + 28 * traces[0].x.length, hovermode: "closest", xaxis: axis(y_label), yaxis: axis("", { autorange: "reversed", type: "category" }) }
      : { xaxis: days ? dayAxis(days) : axis(x_label), yaxis: axis(y_label) }));
  });
  const [first, ...others] = study.tables.map(({ title, headings, rows, notes, sums }) =>
    card(title, table(headings, rows.map((row, n) => (sums.includes(n) ? sumRow(...row) : row))), notes.map(prose)));
  const opening = el(".card", el(".headline", study.headline), study.lead.map(prose));
  return [...warningCards(study.warnings), opening, first, ...charts, ...others, textCard("Notes", study.remarks), textCard("Assumptions", study.assumptions)];
}

function currentView() {
  const { site, attached } = page.run;
  const views = { ...(site.pool && { pool: "Pool" }), ...(!isReport && { now: "Now" }), ...(!site.pool && { bill: "Bill" }), day: attached ? "Today and tomorrow" : "Days", money: "Money" };
  const [name, argument] = location.hash.slice(1).split("/");
  return { views, argument, name: Object.hasOwn(views, name) ? name : views.pool && !isReport ? "pool" : attached ? "now" : views.bill ? "bill" : "money" };
}

async function draw() {
  const turn = ++page.turn, study = embedded("study");
  if (study) return show(main, studyView(study));
  const { run, now } = page, { views, name, argument } = currentView();
  document.title = `${run.site.name} · plant-trader`;
  document.body.classList.toggle("live", run.mode === "live");
  header.replaceChildren(el("h1", run.site.name), el(`span.mode.${run.mode}`, MODES[run.mode]),
    run.synthetic ? el("span.mode.synthetic", "SYNTHETIC DATA") : "", el("span.muted", `strategy: ${run.strategy}`),
    run.site.member_of ? el("span.muted", "member of ", isReport ? run.site.member_of : el("a", { href: "../../" }, run.site.member_of)) : "",
    el("nav", Object.entries(views).map(([view, label]) => el("a", { href: `#${view}`, ariaCurrent: view === name ? "page" : null }, label))));
  const date = (name === "day" && argument) || null, view = [name, date].filter(Boolean).join("/");
  const parts = await { pool: () => poolView(run, now), now: () => nowView(run, now), bill: () => billView(run), day: () => dayView(run, date, run.attached ? now.time : null), money: () => moneyView(run) }[name]();
  if (turn !== page.turn) return; // the user has moved on meanwhile
  if (main.dataset.view !== view) scrollTo(0, 0);
  await show(main, [...warningCards(run.warnings), ...parts]);
  page.drawnAt = Date.now();
  main.dataset.view = view;
}

function complain(error) {
  const since = page.heardAt ? ` What is shown is from ${page.heardAt.toLocaleTimeString()}.` : "";
  trouble.textContent = isReport ? `This view cannot be shown: ${error.message}.` : error.status ? `The server says: ${error.message}.${since}` : `Contact lost.${since}`;
  trouble.hidden = false;
  document.body.classList.add("stale");
}

function signIn() {
  const enter = el("button.primary", { onclick: () => location.reload() }, "Open");
  const field = tokenField(), wasRefused = Boolean(sessionStorage.getItem("token"));
  field.onkeyup = ({ key }) => key === "Enter" && enter.click();
  show(main, card("This dashboard needs its token", el(".row", field, enter), wasRefused && el("p.bad", "That token was not accepted.")));
}

async function poll() {
  try {
    page.now = await load("now");
    if (Date.now() - page.drawnAt > REDRAW_MS || !trouble.hidden) {
      const isFirst = !page.run;
      page.run = await load("run");
      if (isFirst || !["now", "pool"].includes(currentView().name)) await draw();
      page.drawnAt = Date.now();
    }
    if (main.dataset.view === "now") await nowView.update(page.now);
    if (main.dataset.view === "pool" && page.run.attached) await poolView.update(page.now);
    page.heardAt = new Date();
    trouble.hidden = true;
    document.body.classList.remove("stale");
  } catch (error) {
    if (error.home) return location.replace(error.home); // an owner's token opens its own site
    if (error.status === 401 && !page.run) return signIn();
    complain(error);
  }
  setTimeout(poll, POLL_MS);
}

const redraw = () => (page.run || isReport) && draw().catch(complain);
addEventListener("hashchange", redraw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
if (isReport) {
  page.run = embedded("run");
  redraw();
} else poll();
