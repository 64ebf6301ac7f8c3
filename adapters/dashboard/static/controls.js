// The operator's switches, and the open orders and doubts that wait for their word.
"use strict";

// Returns a maker of click handlers. Each asks first if it has a question, and says how it went.
function actions(outcome, refresh) {
  return (path, body, question) => async () => {
    try {
      const text = await question?.();
      if (text && !confirm(text)) return;
      const { stored, warning } = await (await ask(path, body?.() ?? {})).json();
      const said = stored ? "Done, and in the ledger." : `Done, but ${warning ?? "not yet in the ledger"}.`;
      Object.assign(outcome, { className: stored ? "good" : "bad", textContent: said });
      await refresh();
    } catch (error) {
      Object.assign(outcome, { className: "bad", textContent: `Not done: ${error.status === 401 ? "the token is missing or wrong" : error.message}.` });
    }
    outcome.scrollIntoView({ block: "center" });
  };
}

async function whatAPauseBreaks() {
  const { breaks } = await load("pause");
  return breaks.length > 0 && `While the agent is paused:\n\n${breaks.map((line) => `• ${line}`).join("\n")}\n\nPause all the same?`;
}

function controlsCard(site, act, outcome) {
  const names = site.pool ? [] : machinesOf(site).map(({ name }) => name)
    .concat(["pv", "wind", "ev"].filter((name) => site[name] && site[name].curtailable !== false));
  const asset = el("select", names.map((name) => el("option", name)));
  const power = el("input", { type: "number", id: "power", value: 0, step: "any" }), minutes = el("input", { type: "number", value: 30, min: 1, max: 1440 });
  const wish = (length) => () => ({ asset: asset.value, power_kw: power.valueAsNumber, minutes: length ?? minutes.valueAsNumber });
  return card("Controls",
    el(".row", tokenField(), el("button.primary", { id: "pause", onclick: act("pause", null, whatAPauseBreaks) }, "Pause"), el("button", { id: "resume", onclick: act("resume") }, "Resume")),
    names.length > 0 && el(".row", el("label", "Asset", asset), el("label", "Power, kW", power), el("label", "Minutes", minutes),
      el("button", { id: "override", onclick: act("override", wish()) }, "Override"), el("button", { onclick: act("override", wish(0)) }, "End it")),
    outcome, quiet("Pause sends safe setpoints and no orders. An override passes the guard, and may cause imbalance."));
}

function openOrderPart(run, order, act) {
  const { label, is_reserve } = run.markets[order.market], kwh = (value) => number(value, 1, "kWh");
  const settle = (outcome, text) => el(`button.${outcome}`, {
    onclick: act("orders/settle", () => ({ bid_id: order.id, outcome }), () => `Close ${order.id} as "${text}"? Do so only on your trading party's word.`),
  }, text);
  const state = order.doubt ? el("p.bad", `It ${order.doubt}.`)
    : el("p", order.status === "made" ? "It is being handed over." : `Its answer is due at ${localTime(run.site, order.results, DATED)}.`);
  return el(".order", el("p", el("strong", `${label}, from ${localTime(run.site, order.start, DATED)}`), " ", el("span.muted", order.id)), state,
    el("p", is_reserve ? `It still offers up to ${kw(order.open_kw)} in a block. The day's view lists each block.`
      : `Confirmed: ${kwh(order.confirmed_kwh)} net. It may still buy ${kwh(order.open_buy_kwh)} and sell ${kwh(order.open_sell_kwh)}.`),
    order.doubt && el(".row", settle("nothing", "Nothing more was traded"), settle("as-ordered", "Filled as ordered")));
}

function waitingParts(run, now, orders, act) {
  const questions = now.confirmable.map((alarm) => el(".order", el("p.bad", now.alarms[alarm]),
    el("button.vouch", { onclick: act("confirm", () => ({ alarm }), () => `${now.alarms[alarm]}.\n\nReal orders will then rest on it. Is it true?`) }, "It is true")));
  return [
    questions.length > 0 && card("To confirm", questions),
    orders.length > 0 && card("Open orders", el(".scroll", orders.map((order) => openOrderPart(run, order, act))),
      quiet("An open order counts as traded, so nothing is ordered twice. The party's own answer replaces what you enter.")),
  ].filter(Boolean);
}
