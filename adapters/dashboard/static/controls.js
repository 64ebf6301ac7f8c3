// The operator's switches, and the open orders and doubts that wait for their word.
"use strict";

// Returns a maker of click handlers. Each asks first if it has a question, and says how it went.
function actions(outcome, refresh) {
  return (path, body, question) => async () => {
    try {
      const wish = body?.() ?? {}, text = await question?.();
      if (text && !confirm(text)) return;
      const { stored, warning } = await (await ask(path, wish)).json();
      const said = stored && !warning ? "Done, and in the ledger." : `Done, but ${warning ?? "not yet in the ledger"}.`;
      Object.assign(outcome, { className: stored && !warning ? "good" : "bad", textContent: said });
      await refresh().catch(() => {});
    } catch (error) {
      const isUnheard = !error.status && ["TypeError", "TimeoutError"].includes(error.name);
      const why = error.status === 401 ? tokenRefusal() : inSiteTime(page.run.site, error.message);
      Object.assign(outcome, { className: "bad", textContent: isUnheard ? "No answer came, so it is not known whether that was done." : `Not done: ${why}.` });
    }
    outcome.scrollIntoView({ block: "center" });
  };
}

async function whatAPauseBreaks() {
  const { breaks } = await load("pause");
  return breaks.length > 0 && `While the agent is paused:\n\n${breaks.map((line) => `• ${line}`).join("\n")}\n\nPause all the same?`;
}

const choice = (id, names) => el("select", { id }, names.map((name) => el("option", { value: name }, name)));
const numberField = (id, value, more) => el("input", { type: "number", id, value, step: "any", ...more });
const timeField = (site, id, time) => el("input", { type: "datetime-local", id, value: fieldTime(site, time) });

function numberIn(field, what) {
  if (Number.isNaN(field.valueAsNumber) || !field.checkValidity()) throw new Error(`give ${what}`);
  return field.valueAsNumber;
}

function overrideForm(site, act) {
  const names = machinesOf(site).map(({ name }) => name).concat(["pv", "wind", "ev"].filter((name) => site[name] && site[name].curtailable !== false), site.deadline_loads.map(({ name }) => name));
  const asset = choice("asset", names), power = numberField("power", 0), minutes = numberField("minutes", 30, { min: 1, max: 1440 }), hint = quiet("");
  const wish = () => ({ asset: asset.value, power_kw: numberIn(power, "a power in kW"), minutes: numberIn(minutes, "from 1 to 1,440 minutes") });
  asset.onchange = () => {
    const own = machinesOf(site).find(({ name }) => name === asset.value);
    const range = own?.capacity_kwh ? `Up to ${kw(own.discharge_kw)} discharges it, and down to ${kw(-own.charge_kw)} charges it.`
      : own?.fuel_per_kwh ? `0 stops it, and it runs from ${kw(own.min_kw)} to ${kw(own.max_kw)}.`
        : !["pv", "wind"].includes(asset.value) ? "It consumes, so its power is negative." : "The power is a ceiling.";
    hint.textContent = `${range} An override is held to the plant's limits, and may cause imbalance.`;
  };
  if (names.length) asset.onchange();
  return names.length > 0 && [el("h3", "Set an asset by hand"),
    el(".row", el("label", "Asset", asset), el("label", "Power, kW", power), el("label", "Minutes", minutes), el("button", { id: "override", onclick: act("override", wish) }, "Override")), hint];
}

function outageForm(site, now, act) {
  const names = [...machinesOf(site), ...site.boilers].map(({ name }) => name).concat(["pv", "wind", "ev"].filter((name) => site[name]), site.deadline_loads.map(({ name }) => name), "grid");
  const hour = 36e5 * Math.ceil(Date.parse(now.time) / 36e5), asset = choice("outage-asset", names), left = numberField("outage-kw", 0, { min: 0 });
  const way = el("select", { id: "outage-direction" }), wayLabel = el("label", "Direction", way);
  asset.onchange = () => {
    const ways = asset.value === "grid" ? ["import", "export"] : site.batteries.some(({ name }) => name === asset.value) ? ["charge", "discharge"] : [];
    way.replaceChildren(el("option", { value: "" }, "both"), ...ways.map((value) => el("option", { value }, value)));
    wayLabel.style.display = ways.length ? "" : "none";
  };
  asset.onchange();
  const [start, end] = [timeField(site, "outage-start", hour), timeField(site, "outage-end", hour + 2 * 36e5)];
  const wish = () => {
    if (start.value && end.value && end.value <= start.value) throw new Error("the outage must end after it begins");
    return { asset: asset.value, start: instantOf(site, start.value), end: instantOf(site, end.value), available_kw: numberIn(left, "the power that is left, as 0 or more"), direction: way.value || null };
  };
  return [el("h3", "Announce an outage or a limit"),
    el(".row", el("label", "Asset", asset), el("label", "From", start), el("label", "Until", end), el("label", "Left, kW", left), wayLabel, el("button", { id: "announce", onclick: act("outages", wish) }, "Announce")),
    quiet(`Times are in ${site.timezone}. Orders that have left stay as they are.`)];
}

function controlsCard(run, now, act, outcome) {
  const { site } = run, heading = ["Controls ", modeBadge(run.mode)];
  if (!run.takes_actions) return card(heading, quiet("The controls are off until the site file sets token under [http]."), outcome);
  return card(heading,
    el(".row", tokenField(), el("button.primary", { id: "pause", onclick: act("pause", null, whatAPauseBreaks) }, "Pause"), el("button", { id: "resume", onclick: act("resume") }, "Resume")),
    quiet(`While paused, the agent sends safe setpoints and no orders.${run.mode === "replay" ? " A replay takes up any action at its next interval." : ""}`), outcome,
    !site.pool && [overrideForm(site, act), outageForm(site, now, act)]);
}

function overridePart(site, name, { power_kw, until, set_kw, why }, act) {
  const state = set_kw === null ? el("span.bad", why === ON_ITS_WAY ? " It is on its way." : ` It is not in force, because ${inWords(why)}.`)
    : why ? el("span.warn", ` ${kw(set_kw)} is in force, as it is ${why.replaceAll("; held to", " and")}.`) : " It is in force.";
  return el(".order.item", el("p", el("strong", assetLabel(site, name)), ` You asked for ${kw(power_kw)} until ${localTime(site, until, DATED)}.`, state),
    el("button.end", { onclick: act("override", () => ({ asset: name, power_kw: 0, minutes: 0 })), ariaLabel: `End the override of ${name}` }, "End it"));
}

function outagePart(site, { asset, start, end, available_kw, direction, in_words, announced, undelivered_kwh, reserves_kw, has_open_order }, act) {
  const span = `from ${localTime(site, start, DATED)} until ${localTime(site, end, DATED)}`;
  return el(".order.item", el("p", el("strong", assetLabel(site, asset)), ` is ${in_words} ${span}.`,
    undelivered_kwh > 0 && el("span.bad", ` Of what is sold for that time, ${number(undelivered_kwh, 1, "kWh")} can no longer be delivered.`),
    undelivered_kwh === null && site.market.access && " No plan has taken it in yet.",
    Object.entries(reserves_kw).map(([market, power]) => el("span.bad", ` Up to ${kw(power)} of ${page.run.markets[market].label} is sold for that time.`)),
    has_open_order && el("span.warn", " An order for that time is still open, and may count on it.")),
  announced ? el("button.withdraw", { onclick: act("outages/withdraw", () => ({ asset, start, end, available_kw, direction })) }, "Withdraw") : el("span.muted", "From the site file"));
}

function tradesForm(run, order, act) {
  const { site } = run, rows = el("div"), trades = [];
  const addRow = () => {
    const fields = [timeField(site, "", order.start), numberField("", order.minutes, { min: 1, step: 1 }), numberField("", ""), numberField("", "")];
    const labels = ["From", "Minutes", "Bought, kW (sold is negative)", priced(run.markets[order.market].is_reserve ? "€ per MW and hour" : "Price, €/MWh")];
    rows.append(el(".row", fields.map((field, n) => el("label", labels[n], field))));
    trades.push(fields);
  };
  const wish = () => ({
    bid_id: order.id, outcome: "trades",
    trades: trades.filter(([, , power], n) => !n || power.value).map(([start, minutes, power, price], n) => ({
      id: `by-hand-${n + 1}`, start: instantOf(site, start.value), minutes: numberIn(minutes, "each trade's minutes"),
      volume_kw: numberIn(power, "each trade's power"), price_eur_mwh: price.value ? price.valueAsNumber : null,
    })),
  });
  addRow();
  return el("details.trades", el("summary", "Enter its trades"), rows, el(".row", el("button", { onclick: addRow }, "Another trade"),
    el("button.entered", { onclick: act("orders/settle", wish, () => `Close ${order.id} with these trades? Do so only on your trading party's word.`) }, "Close with these trades")));
}

function openOrderPart(run, order, act) {
  const { label, is_reserve } = run.markets[order.market], kwh = (value) => number(value, 1, "kWh");
  const settle = (outcome, text) => el(`button.${outcome}`, {
    onclick: act("orders/settle", () => ({ bid_id: order.id, outcome }), () => `Close ${order.id} as "${text}"? Do so only on your trading party's word.`),
  }, text);
  const state = order.doubt ? el("p.bad", `It ${inSiteTime(run.site, order.doubt)}.`)
    : el("p", order.status === "made" ? "It is being handed over." : `Its answer ${Date.parse(order.results) < Date.parse(page.now.time) ? "was" : "is"} due at ${localTime(run.site, order.results, DATED)}.`);
  const settling = [el(".row", settle("nothing", "Nothing more was traded"), settle("as-ordered", "Filled as ordered")), tradesForm(run, order, act)];
  return el(".order", el("p", el("strong", `${label}, from ${localTime(run.site, order.start, DATED)}`), " ", el("span.muted", order.id)), state,
    el("p", is_reserve ? `It still offers up to ${kw(order.open_kw)} in a block. The day's view lists each block.`
      : `Confirmed: ${kwh(order.confirmed_kwh)} net. It may still buy ${kwh(order.open_buy_kwh)} and sell ${kwh(order.open_sell_kwh)}.`),
    order.doubt ? settling : run.mode === "live" && el("details", el("summary", "Settle it by hand"), settling));
}

function waitingParts(run, now, orders, act) {
  const told = (alarm) => inSiteTime(run.site, now.alarms[alarm]);
  const questions = now.confirmable.map((alarm) => el(".order", el("p.bad", told(alarm)),
    el("button.vouch", { onclick: act("confirm", () => ({ alarm }), () => `${told(alarm)}.\n\nReal orders will then rest on it. Is it true?`) }, "It is true")));
  return [
    questions.length > 0 && card("To confirm", questions),
    orders.length > 0 && card("Open orders", el(".scroll", orders.map((order) => openOrderPart(run, order, act))),
      quiet("An open order counts as traded, so nothing is ordered twice. The party's own answer replaces what you enter.")),
  ];
}
