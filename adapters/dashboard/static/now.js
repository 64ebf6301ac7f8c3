// The plant at this moment.
"use strict";

const DATED = { day: "numeric", month: "short" };

function assetsCard(site, now) {
  const names = [...new Set([...Object.keys(now.readings), ...Object.keys(now.setpoints)])];
  if (!names.length) return card("Assets", quiet("No reading has arrived yet."));
  const rows = names.map((name) => {
    const reading = now.readings[name], setpoint = now.setpoints[name];
    const limit = setpoint && ["pv", "wind", "ev"].includes(name) && site[name] ? "up to " : "";
    const charge = reading?.soc == null ? "" : number(100 * reading.soc, 0, "%");
    const power = reading === null ? el("span.bad", "not trusted") : hasOnlyHeat(site, name) ? "" : kw(reading?.power_kw);
    const heat = site.heat ? [now.heat_kw?.[name] == null ? "" : kw(now.heat_kw[name])] : [];
    return [assetLabel(site, name), setpoint ? limit + kw(setpoint.power_kw) : "", power, ...heat, charge, setpoint?.reason];
  });
  return card("Assets", table(["Asset", "Setpoint", "Reading", ...(site.heat ? ["Heat"] : []), "Charge", "Set by"], rows, "words"),
    quiet("A machine's power is positive when it supplies the site, and the grid's when importing."));
}

function stateParts(site, now) {
  const alarms = Object.entries(now.alarms), feeds = Object.entries(now.feed_age_s);
  const overrides = Object.entries(now.overrides).map(([name, { power_kw, until }]) => `${name} at ${kw(power_kw)} until ${localTime(site, until)}`);
  const state = now.paused ? "Paused" : overrides.length ? "Manual" : now.attached ? "Running" : "Ledger only";
  const asOf = now.time ? `As of ${localTime(site, now.time, DATED)}` : "Nothing recorded yet";
  return [
    el(".tiles",
      tile("Agent", state, overrides.join("; ") || asOf, now.paused || overrides.length ? "bad" : "figure"),
      now.next_gate && tile("Next gate", duration((Date.parse(now.next_gate) - Date.parse(now.time)) / 1000), `${now.next_market}, ${localTime(site, now.next_gate, DATED)}`),
      now.next_gate && tile("Price", perMwh(now.da_price_eur_mwh), `Position ${kw(now.position_kw)}`),
      now.attached && tile(marked("Cost today so far", now.provisional_intervals_today), euros(now.realized_today_eur), now.expected_today_eur === null ? "No cost was expected for today" : `${euros(now.expected_today_eur)} expected for the day`)),
    !site.pool && assetsCard(site, now),
    now.outages.length > 0 && card("Planned outages", table(["Asset", "From", "Until", "Available"],
      now.outages.map((outage) => [assetLabel(site, outage.asset), localTime(site, outage.start, DATED), localTime(site, outage.end, DATED), kw(outage.available_kw)]), "words")),
    el(".pair",
      card("Alarms", alarms.length ? alarms.map(([key, text]) => el("p.bad", el("strong", `${key}: `), text)) : el("p.good", "None")),
      card("Feeds", feeds.length
        ? table(["Feed", "Last delivery"], feeds.map(([name, age]) => [name, age === null ? "none yet" : `${duration(age)} ago`]))
        : quiet("This run has no live feeds."))),
  ];
}

// Only the figures are redrawn, so that typing in the controls is never interrupted.
async function nowView(run, now) {
  const [state, waiting, log] = [el(".stack"), el(".stack", { id: "waiting" }), el("section.card")];
  const outcome = el("p", { role: "status", id: "outcome" });
  const act = actions(outcome, async () => nowView.update(await load("now")));
  let shown = null;
  nowView.update = async (latest) => {
    state.replaceChildren(...stateParts(run.site, latest).filter(Boolean));
    const orders = run.attached ? await load("orders") : [];
    const news = JSON.stringify([orders, latest.confirmable?.map((key) => latest.alarms[key])]);
    if (run.attached && news !== shown) waiting.replaceChildren(...waitingParts(run, latest, orders, act));
    [shown, waiting.hidden] = [news, !waiting.hasChildNodes()];
    const events = (await load("events")).map((event) => [localTime(run.site, event.time, DATED), event.message]);
    log.replaceChildren(el("h2", "Recent events"), events.length ? table(["Time", "Event"], events, "words") : quiet("None yet."));
  };
  await nowView.update(now);
  return [state, waiting, run.attached && controlsCard(run.site, act, outcome), log];
}
