// The plant at this moment.
"use strict";

const DAYS_KEEP_MS = 20000, RECENT_ORDERS = 12, OLD_READING_S = 15;
const flowOf = (site, name) => (["pv", "wind", "ev"].includes(name) && site[name]) || site.deadline_loads.find((load) => load.name === name);
const canWait = (flow) => flow.energy_kwh > 0 || flow.ready_by?.length > 0;

// What each asset that takes a setpoint does, and why. Only what has reached it is stated as done.
function doingParts(run, now, days, n) {
  const { site } = run;
  return Object.entries(now.setpoints).flatMap(([name, { power_kw, reason, obstacle }]) => {
    const flow = flowOf(site, name), isFlow = Boolean(flow), { text: forced, held } = readReason(reason), reading = now.readings[name];
    if (isFlow && Math.abs(power_kw) >= (flow.inverter_kw ?? flow.peak_kw ?? flow.max_kw)) return [];
    const { action, text } = isFlow ? { action: ["keep", ` below ${kw(Math.abs(power_kw))}`], text: canWait(flow) ? "It can wait for a better time before its deadline." : whyHeldBack(site, days[0], n) } : whyMachine(site, days, name, n, power_kw);
    const isDone = !obstacle && reading && (isFlow || Math.abs(reading.power_kw - power_kw) <= 0.1 * Math.abs(power_kw) + 0.2);
    const stated = isDone ? `${action[0]}s${action[1]}.` : `${obstacle ? "should" : "is told to"} ${action.join("")}${obstacle ? `, but ${obstacle}` : ""}.`;
    const measured = isDone || isFlow ? "" : reading ? (reading.age_s > OLD_READING_S ? ` ${duration(reading.age_s)} ago, it gave ${kw(reading.power_kw)}.` : ` It gives ${kw(reading.power_kw)}.`) : " What it gives is not known.";
    return el("p", el("strong", assetLabel(site, name)), " ", el(obstacle && run.mode !== "shadow" ? "strong.bad" : "strong", stated), measured, " ", forced ?? text + held);
  });
}

function whyHeldBack(site, day, n) {
  const price = site.market.access ? priceAt(site, day, n) : day.export_eur_mwh?.[n];
  return price < 0 ? `Feeding in costs money at ${perMwh(price)}.` : site.market.access ? "More would leave the position, or pass a limit." : "More would pass a limit, or not pay.";
}

function reserveTiles(run, day, n) {
  return Object.entries(day.markets).filter(([name]) => run.markets[name].is_reserve).map(([name, { volume_kw }]) => {
    const sold = Array.from({ length: day.intervals }, (_, cell) => -(volume_kw?.[cell] ?? 0));
    const next = sold.findIndex((power, cell) => cell > n && power !== sold[n]);
    const then = next < 0 ? "Until midnight" : `From ${intervalTimes(run.site, day)[next].full}: ${kw(sold[next])}`;
    return tile(`${run.markets[name].label} sold`, kw(sold[n]), then);
  });
}

function priceTile(site, now, day, n) {
  if (!site.market.access) return tile("Import costs", perMwh(day.import_eur_mwh?.[n]), `Export earns ${perMwh(day.export_eur_mwh?.[n])}`);
  const position = now.position_kw ? `${now.position_kw > 0 ? "bought" : "sold"} ${kw(Math.abs(now.position_kw))}` : "traded nothing";
  return tile("Price", perMwh(now.da_price_eur_mwh), isUnanswered(day) ? "Today's bid has no answer yet" : `The site has ${position} for now`);
}

function assetsCard(site, now) {
  const names = [...new Set([...Object.keys(now.readings), ...Object.keys(now.setpoints)])];
  if (!names.length) return card("Assets", quiet("No reading has arrived yet."));
  const rows = names.map((name) => {
    const reading = now.readings[name], setpoint = now.setpoints[name];
    const limit = setpoint && flowOf(site, name) ? "up to " : "";
    const charge = reading?.soc == null ? "" : number(100 * reading.soc, 0, "%");
    const power = reading === null ? el("span.bad", "not trusted") : hasOnlyHeat(site, name) ? "" : kw(reading?.power_kw);
    const heat = site.heat ? [now.heat_kw?.[name] == null ? "" : kw(now.heat_kw[name])] : [];
    const by = setpoint && [readReason(setpoint.reason).by, setpoint.obstacle && el("span.bad", ", not in force")];
    return [assetLabel(site, name), setpoint ? limit + kw(setpoint.power_kw) : "", power, ...heat, charge, by];
  });
  return card("Assets", table(["Asset", "Setpoint", "Reading", ...(site.heat ? ["Heat"] : []), "Charge", "Set by"], rows, "words"),
    quiet("A machine's power is positive when it supplies the site, and the grid's when importing."));
}

function recentOrdersCard(run, days) {
  const rows = days.flatMap((day) => bidRows(run, day).map(([market, ...rest], n) =>
    ({ made: day.bids[n].made_at, cells: [el("a", { href: `#day/${day.day}` }, `${market}, ${dayName(day.day)}`), ...rest] })));
  const newest = rows.sort((a, b) => Date.parse(b.made) - Date.parse(a.made)).slice(0, RECENT_ORDERS).map(({ cells }) => cells);
  return card("Orders for today and tomorrow", newest.length ? table(["Order", "Made", "Result"], newest, "texts") : quiet("None has been made yet."),
    rows.length > newest.length && quiet("Each day's view has the earlier ones."));
}

function stateParts(run, now, days) {
  const { site } = run, [today] = days, alarms = Object.entries(now.alarms), feeds = Object.entries(now.feed_age_s);
  const n = today && Math.floor((Date.parse(now.time) - Date.parse(today.start)) / 6e4 / site.market.interval_minutes);
  const doing = today && !site.pool ? doingParts(run, now, days, n) : [];
  const cost = now.expected_today_eur === null ? "No forecast was made for today" : `${euros(now.expected_today_eur)} expected for the day`;
  return {
    top: [
      el(".tiles", agentTile(site, now), nextOrderTile(run, now), today && priceTile(site, now, today, n), today && reserveTiles(run, today, n),
        now.attached && tile(marked("Cost today so far", now.provisional_intervals_today), euros(now.realized_today_eur), cost)),
      doing.length > 0 && el("section.card", { id: "doing" }, el("h2", "What the plant does, and why"), doing),
    ],
    details: [
      !site.pool && assetsCard(site, now), today && site.market.access && recentOrdersCard(run, days),
      el(".pair",
        card("Alarms", alarms.length ? alarms.map(([key, text]) => el("p.bad", el("strong", `${key}: `), inSiteTime(site, text).replace(/^paused: /, ""))) : el("p.good", "None")),
        card("Feeds", feeds.length
          ? table(["Feed", "Last delivery"], feeds.map(([name, age]) => [name, age === null ? "none yet" : `${duration(age)} ago`]))
          : quiet("This run has no live feeds."))),
    ],
  };
}

async function nowView(run, now) {
  const { site } = run, outcome = el("p", { role: "status", id: "outcome" });
  const parts = Object.fromEntries(["top", "overrides", "outages", "waiting", "details", "events"].map((id) => [id, el(".stack", { id })]));
  const act = actions(outcome, async () => update(await load("now")));
  let days = [], loaded = {};
  async function update(latest) {
    // The state must not lag behind the line above it while the ledger is read.
    if (days.length && localDay(site, latest.time) === days[0].day) renew(parts.top, stateParts(run, latest, days).top);
    const [orders, events] = await Promise.all([run.attached ? load("orders") : [], load("events")]);
    const interval = Math.floor(Date.parse(latest.time) / 6e4 / site.market.interval_minutes);
    const news = JSON.stringify([interval, events[0], Object.values(latest.setpoints).map(({ reason }) => reason.split(";")[0])]);
    if (run.attached && (news !== loaded.news || Date.now() - loaded.at > DAYS_KEEP_MS)) {
      const today = localDay(site, latest.time);
      days = await Promise.all([today, dayAfter(today, 1)].map((day) => load(`days/${day}`)));
      loaded = { news, at: Date.now() };
    }
    const { top, details } = stateParts(run, latest, days), overrides = Object.entries(latest.overrides);
    renew(parts.top, top);
    renew(parts.details, details);
    renew(parts.overrides, overrides.length > 0 && card("Set by hand", overrides.map(([name, own]) => overridePart(site, name, own, act))));
    renew(parts.outages, latest.outages.length > 0 && card("Planned outages", latest.outages.map((outage) => outagePart(site, outage, act))));
    renew(parts.waiting, run.attached && waitingParts(run, latest, orders, act));
    const rows = events.map((event) => [localTime(site, event.time, DATED), inSiteTime(site, event.message)]);
    renew(parts.events, card("Recent events", rows.length ? table(["Time", "Event"], rows, "texts") : quiet("None yet.")));
    if (controls && run.takes_actions) for (const [id, isDone] of [["pause", latest.paused], ["resume", !latest.paused]]) controls.querySelector(`#${id}`).classList.toggle("primary", !isDone);
  }
  const controls = run.attached && controlsCard(run, now, act, outcome);
  nowView.update = update;
  await update(now);
  return [parts.top, parts.overrides, parts.outages, parts.waiting, parts.details, controls, parts.events];
}
