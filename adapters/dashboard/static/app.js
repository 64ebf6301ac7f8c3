// Chooses the view, keeps it fresh, and says when it cannot.
"use strict";

const POLL_MS = 2000, REDRAW_MS = 60000;
const [header, trouble, health, main] = ["header", "#trouble", "#health", "main"].map((selector) => document.querySelector(selector));
const page = { run: null, now: null, isHeard: false, drawnAt: 0, turn: 0 };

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
  header.replaceChildren(el("h1", run.site.name), modeBadge(run.mode),
    run.synthetic ? el("span.mode.synthetic", "SYNTHETIC DATA") : "", el("span.muted", `strategy: ${run.strategy}`),
    run.site.member_of ? el("span.muted", "member of ", isReport ? run.site.member_of : el("a", { href: "../../" }, run.site.member_of)) : "",
    el("nav", Object.entries(views).map(([view, label]) => el("a", { href: `#${view}`, ariaCurrent: view === name ? "page" : null }, label))));
  if (!isReport) page.isHeard ? showHealth(run.site, now) : showNoMode();
  const date = (name === "day" && argument) || null, view = [name, date].filter(Boolean).join("/");
  const parts = await { pool: () => poolView(run, now), now: () => nowView(run, now), bill: () => billView(run), day: () => dayView(run, date, run.attached ? now.time : null), money: () => moneyView(run) }[name]();
  if (turn !== page.turn) return; // the user has moved on meanwhile
  if (main.dataset.view !== view) scrollTo(0, 0);
  await show(main, [...warningCards(run.warnings), ...parts]);
  page.drawnAt = Date.now();
  main.dataset.view = view;
}

function complain(error) {
  const since = page.run && page.now?.time && page.now.attached ? ` What is shown is from ${localTime(page.run.site, page.now.time, DATED)}.` : "";
  trouble.textContent = isReport ? `This view cannot be shown: ${error.message}.` : error.status ? `The server says: ${error.message}.${since}` : `Contact lost.${since}`;
  trouble.hidden = false;
  document.body.classList.add("stale");
  if (!isReport) showNoMode();
}

function signIn() {
  const enter = el("button.primary", { onclick: () => { enter.disabled = true; poll(); } }, "Open"), field = tokenField();
  field.onkeyup = ({ key }) => key === "Enter" && enter.click();
  showNoMode();
  Object.assign(page, { run: null, drawnAt: 0 });
  [trouble.hidden, main.dataset.view] = [true, "sign-in"];
  document.body.classList.remove("stale");
  const refusal = signIn.wasShown || sessionStorage.getItem("token");
  signIn.wasShown = true;
  show(main, card("This dashboard needs its token", el(".row", field, enter), refusal && el("p.bad", { role: "alert" }, sentence(tokenRefusal()))));
}

async function poll() {
  try {
    page.now = await load("now");
    page.isHeard = true;
    // The agent may have been started anew, in another mode and with other settings.
    const isOther = !page.run || ["run", "mode", "attached"].some((key) => page.run[key] !== page.now[key]);
    if (isOther || Date.now() - page.drawnAt > REDRAW_MS || !trouble.hidden) {
      if (isOther) showNoMode();
      const before = JSON.stringify(page.run?.site);
      page.run = await load("run");
      if (isOther || !trouble.hidden || before !== JSON.stringify(page.run.site) || !["now", "pool"].includes(currentView().name)) await draw();
      page.drawnAt = Date.now();
    }
    showHealth(page.run.site, page.now);
    if (main.dataset.view === "now") await nowView.update(page.now);
    if (main.dataset.view === "pool" && page.run.attached) await poolView.update(page.now);
    trouble.hidden = true;
    document.body.classList.remove("stale");
  } catch (error) {
    if (error.home) return location.replace(error.home); // an owner's token opens its own site
    if (error.status === 401) return signIn();
    page.isHeard = false;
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
