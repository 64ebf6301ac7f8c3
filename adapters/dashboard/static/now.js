// The plant at this moment, and the operator's switches.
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
  const alarms = Object.values(now.alarms), feeds = Object.entries(now.feed_age_s);
  const overrides = Object.entries(now.overrides).map(([name, { power_kw, until }]) => `${name} at ${kw(power_kw)} until ${localTime(site, until)}`);
  const state = now.paused ? "Paused" : overrides.length ? "Manual" : now.attached ? "Running" : "Ledger only";
  const asOf = now.time ? `As of ${localTime(site, now.time, DATED)}` : "Nothing recorded yet";
  return [
    el(".tiles",
      tile("Agent", state, overrides.join("; ") || asOf, now.paused || overrides.length ? "bad" : "figure"),
      now.next_gate && tile("Next gate", duration((Date.parse(now.next_gate) - Date.parse(now.time)) / 1000), `${now.next_market}, ${localTime(site, now.next_gate, DATED)}`),
      now.next_gate && tile("Price", perMwh(now.da_price_eur_mwh), `Position ${kw(now.position_kw)}`),
      now.attached && tile(marked("Cost today so far", now.provisional_intervals_today), euros(now.realized_today_eur), now.expected_today_eur === null ? "No cost was expected for today" : `${euros(now.expected_today_eur)} expected for the day`)),
    assetsCard(site, now),
    now.outages.length > 0 && card("Planned outages", table(["Asset", "From", "Until", "Available"],
      now.outages.map((outage) => [assetLabel(site, outage.asset), localTime(site, outage.start, DATED), localTime(site, outage.end, DATED), kw(outage.available_kw)]), "words")),
    el(".pair",
      card("Alarms", alarms.length ? alarms.map((text) => el("p.bad", text)) : el("p.good", "None")),
      card("Feeds", feeds.length
        ? table(["Feed", "Last delivery"], feeds.map(([name, age]) => [name, age === null ? "none yet" : `${duration(age)} ago`]))
        : quiet("This run has no live feeds."))),
  ];
}

function controlsCard(site, refresh) {
  const outcome = el("p", { role: "status", id: "outcome" });
  const act = (path, body) => async () => {
    try {
      const { stored } = await (await ask(path, body?.() ?? {})).json();
      Object.assign(outcome, { className: "good", textContent: stored ? "Done, and in the ledger." : "Done, but not yet in the ledger." });
      await refresh();
    } catch (error) {
      Object.assign(outcome, { className: "bad", textContent: `Not done: ${error.status === 401 ? "the token is missing or wrong" : error.message}.` });
    }
  };
  const names = machinesOf(site).map(({ name }) => name)
    .concat(["pv", "wind", "ev"].filter((name) => site[name] && site[name].curtailable !== false));
  const asset = el("select", names.map((name) => el("option", name)));
  const power = el("input", { type: "number", id: "power", value: 0, step: "any" }), minutes = el("input", { type: "number", value: 30, min: 1, max: 1440 });
  const wish = (length) => () => ({ asset: asset.value, power_kw: power.valueAsNumber, minutes: length ?? minutes.valueAsNumber });
  return card("Controls",
    el(".row", tokenField(), el("button.primary", { id: "pause", onclick: act("pause") }, "Pause"), el("button", { id: "resume", onclick: act("resume") }, "Resume")),
    names.length > 0 && el(".row", el("label", "Asset", asset), el("label", "Power, kW", power), el("label", "Minutes", minutes),
      el("button", { id: "override", onclick: act("override", wish()) }, "Override"), el("button", { onclick: act("override", wish(0)) }, "End it")),
    outcome, quiet("Pause sends safe setpoints and no bids. An override passes the guard, and may cause imbalance."));
}

// Only the figures are redrawn, so that typing in the controls is never interrupted.
async function nowView(run, now) {
  const state = el(".stack"), log = el("section.card");
  nowView.update = async (latest) => {
    state.replaceChildren(...stateParts(run.site, latest).filter(Boolean));
    const events = (await load("events")).map((event) => [localTime(run.site, event.time, DATED), event.message]);
    log.replaceChildren(el("h2", "Recent events"), events.length ? table(["Time", "Event"], events, "words") : quiet("None yet."));
  };
  await nowView.update(now);
  return [state, run.attached && controlsCard(run.site, async () => nowView.update(await load("now"))), log];
}
