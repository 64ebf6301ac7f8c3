// A pool: its position against its meters, its reserves, and its members.
"use strict";

const FIRST_ROWS = 50, NEEDY_ROWS = 20;
const memberLink = ({ site }) => (isReport ? site : el("a", { href: `members/${encodeURIComponent(site)}/` }, site));

function poolTiles(run, now, pool) {
  const needy = pool.members.filter(({ problems }) => problems.length).length;
  const members = tile("Members", number(pool.members.length), needy ? `${needy} need attention` : "None needs attention", needy ? "bad" : "figure");
  if (!pool.attached) return el(".tiles", members);
  const metered = now.readings.grid?.power_kw, error = metered == null ? null : metered - now.position_kw;
  const called = pool.members.filter((member) => Math.abs(member.called_kw) > 0.05);
  return el(".tiles",
    agentTile(run.site, now),
    members,
    tile("Meters", kw(metered), `Position ${kw(now.position_kw)}`),
    tile(error > 0 ? "Short" : "Long", kw(error && Math.abs(error)), `${kw(Math.abs(total(called.map((member) => member.called_kw))))} is corrected, by ${called.length} of the members`),
    Object.entries(pool.reserves).map(([market, { sold_kw, held_kw, members }]) =>
      tile(`${run.markets[market].label} sold`, kw(sold_kw), `${members} members hold ${kw(held_kw)}`, held_kw < sold_kw - 0.01 ? "bad" : "figure")),
    nextOrderTile(run, now));
}

function attentionCard(now, pool) {
  const needy = pool.members.filter(({ problems }) => problems.length), more = needy.length - NEEDY_ROWS;
  const own = Object.entries(pool.attached ? now.alarms : {}).filter(([key]) => key !== "members");
  return (needy.length > 0 || own.length > 0) && card("Needs attention",
    own.map(([key, text]) => el("p.bad", el("strong", `${key}: `), inSiteTime(page.run.site, text))),
    needy.length > 0 && table(["Member", "Problem"], needy.slice(0, NEEDY_ROWS).map((member) => [memberLink(member), member.problems.join("; ")]), "words"),
    more > 0 && quiet(`${more} more are in the list below, which can be searched by a problem's words.`));
}

function membersTable(pool, words, count) {
  const matching = (text) => pool.members.filter((member) => words.every((word) => text(member).toLowerCase().includes(word)));
  const named = matching(({ site }) => site), found = named.length ? named : matching(({ site, problems }) => `${site} ${problems}`);
  const columns = pool.attached
    ? { Position: (m) => kw(m.position_kw), Meter: (m) => kw(m.grid_kw), Called: (m) => (m.called_kw ? kw(m.called_kw) : ""),
      Reserves: (m) => (Object.keys(m.reserves_kw).length ? kw(total(Object.values(m.reserves_kw))) : ""), Charge: (m) => (m.soc == null ? "" : number(100 * m.soc, 0, "%")) }
    : { "Own cost": (m) => euros(m.own_cost_eur), Idle: (m) => euros(m.idle_cost_eur), Imbalance: (m) => number(m.imbalance_kwh, 0, "kWh") };
  const state = ({ problems }) => (problems.length ? el("span.bad", problems[0]) : el("span.good", "OK"));
  const rows = found.slice(0, count).map((member) => [memberLink(member), state(member), ...Object.values(columns).map((cell) => cell(member))]);
  return [found.length, found.length ? table(["Member", "State", ...Object.keys(columns)], rows, "words") : quiet("No member matches.")];
}

async function positionCard(run, now) {
  const date = run.attached ? localDay(run.site, now.time) : (await load("money")).days.at(-1);
  if (!date) return null;
  const day = await load(`days/${date}`), shown = ["Import, kW", "Imbalance, kW", "Reserve, kW"];
  const panels = dayPanels(run, day).filter(([title]) => shown.includes(title));
  return panels.length > 0 && card(`Position against meters, ${date}`, dayChart(run.site, day, intervalTimes(run.site, day), panels));
}

// Only the figures are redrawn, so that typing in the search is never interrupted.
async function poolView(run, now) {
  const [state, position, list] = [el(".stack"), el(".stack"), el(".stack", { id: "members" })];
  const search = el("input", { type: "search", id: "search" }), more = el("button", "Show more");
  let pool, count = FIRST_ROWS, chartedAt = Date.now();
  const fill = () => {
    const [found, rows] = membersTable(pool, search.value.toLowerCase().split(/\s+/), count);
    const { scrollTop = 0, scrollLeft = 0 } = list.querySelector(".scroll") ?? {};
    list.replaceChildren(rows);
    Object.assign(rows, { scrollTop, scrollLeft });
    Object.assign(more, { hidden: found <= count, textContent: `Show more of ${found}` });
  };
  search.oninput = () => { count = FIRST_ROWS; fill(); };
  more.onclick = () => { count *= 4; fill(); };
  poolView.update = async (latest) => {
    pool = await load("pool");
    state.replaceChildren(...[poolTiles(run, latest, pool), attentionCard(latest, pool)].filter(Boolean));
    if (!list.contains(document.activeElement)) fill();
    if (Date.now() - chartedAt < REDRAW_MS) return;
    chartedAt = Date.now();
    await show(position, await positionCard(run, latest));
  };
  await poolView.update(now);
  position.append((await positionCard(run, now)) || "");
  const note = pool.attached ? "Power is positive for import. Called is how far a member leaves its position to correct the others' errors."
    : "Each cost is of the member's own trades and errors. `trader statement` adds what the pool pays it.";
  return [state, position, card("Members", el(".row", el("label", "Search", search)), list, el(".row", more), quiet(note))];
}
