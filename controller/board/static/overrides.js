// The sheets for one charger and one battery, and the choice of a battery or a charger.

import { command, send } from "./actions.js";
import { answerButtons } from "./checks.js";
import { button, groupBy, h } from "./dom.js";
import { room } from "./live.js";
import { batteryName, chargerState, reasonWords } from "./phrases.js";
import { choices, closer, heading, openSheet } from "./sheet.js";
import { number, say, when } from "./words.js";

const EMPTY = ["waiting", "on_charger"];
const CORRECTIONS = ["on_truck", "waiting", "resting", "ready", "gone"];

const act = (key, onclick) => button("", onclick, { "data-key": key }, say(key));
const order = (name, target) => act(`do.${name}`, () => command(name, target));

/** The topic calls a doubtful battery empty, which is only the safe guess. */
const shownState = ({ state, doubt }) => (doubt && EMPTY.includes(state) ? "doubtful" : state);

export const stateWords = (battery) =>
  [
    say(`battery_state.${shownState(battery)}`),
    battery.labelled && battery.charger,
    battery.labelled && battery.truck,
  ]
    .filter(Boolean)
    .join(" · ");

export function confirm(question, action) {
  openSheet(() => [
    heading(question, "warning"),
    choices(button(".primary", action, say("yes")), closer("cancel")),
  ]);
}

/** Unlabelled batteries in the same place and state look alike, so one stands for them all. */
export function batteryTiles(batteries, choose) {
  const alike = groupBy(batteries, (b) =>
    JSON.stringify(b.labelled ? b.id : [batteryName(b), shownState(b), b.reason]),
  );
  return [...alike.values()].map(([battery, ...others]) =>
    button(
      `.tile.${shownState(battery)}`,
      () => choose(battery),
      { "data-key": battery.id },
      h("b", batteryName(battery)),
      h("span", stateWords(battery), others.length > 0 && ` × ${others.length + 1}`),
    ),
  );
}

function chooseFrom(title, tiles) {
  openSheet(() => {
    const offered = tiles();
    return [
      heading(title),
      offered.length ? h("div.tiles.wide", offered) : h("p", say("choose.none")),
      choices(closer("cancel")),
    ];
  });
}

export function chooseBattery(title, fits, choose) {
  chooseFrom(title, () => batteryTiles([...room.batteries.values()].filter(fits), choose));
}

function chooseCharger({ id, type }) {
  const tile = (charger) =>
    button(
      ".tile",
      () => send("connect", { battery: id, charger }),
      h("b", charger),
      h("span", say(`charger_state.${chargerState(charger)}`)),
    );
  chooseFrom(say("choose.charger"), () =>
    room.chargers.filter((name) => room.site.chargers[name].includes(type)).map(tile),
  );
}

function chargeOrders(battery, target) {
  if (!battery || !EMPTY.includes(battery.state)) return [];
  return [
    order("charge_now", target),
    battery.reason !== "held" && order("hold", target),
    order("release", target),
  ];
}

export function openCharger(name) {
  openSheet(() => {
    const view = room.charger(name);
    if (!view) return choices(closer());
    const [battery, target] = [room.batteries.get(view.battery), { charger: name }];
    const facts = [
      say(`charger_state.${chargerState(name)}`),
      view.power_kw > 0 && `${number(view.power_kw, 1)} kW`,
      battery && (battery.labelled ? battery.id : `${say("type")} ${battery.type}`),
      battery?.reason
        ? reasonWords(battery.reason, view.next_start)
        : view.next_start && say("charger.next", { time: when(view.next_start) }),
    ];
    const fits = (other) => other.state === "waiting" && room.site.chargers[name].includes(other.type);
    const connect = ({ id }) => send("connect", { battery: id, charger: name });
    return [
      heading(`${say("charger")} ${name}`),
      h("p", facts.filter(Boolean).join(" · ")),
      choices(
        chargeOrders(battery, target),
        act("do.put_here", () => chooseBattery(say("choose.battery"), fits, connect)),
        battery && act("do.its_battery", () => openBattery(battery.id)),
        order(view.state === "out_of_service" ? "in_service" : "out_of_service", target),
        closer(),
      ),
    ];
  });
}

function correct(battery) {
  const set = (state) => () => command("set_state", { battery: battery.id, state });
  const asked = (state) =>
    state === "gone"
      ? () => confirm(say("correct.sure", { battery: batteryName(battery) }), set(state))
      : set(state);
  openSheet(() => [
    heading(say("correct.title", { battery: batteryName(battery) })),
    choices(
      CORRECTIONS.map((state) => act(`battery_state.${state}`, asked(state))),
      closer("cancel"),
    ),
  ]);
}

/** `first` are buttons to put before the usual ones. */
export function openBattery(id, first = () => []) {
  openSheet(() => {
    const battery = room.batteries.get(id);
    if (!battery) return choices(closer());
    const target = { battery: id };
    const facts = [
      `${say("type")} ${battery.type}`,
      stateWords(battery),
      say("battery.cycles", { n: battery.cycles }),
    ];
    const start = room.get("schedule").charges.find((charge) => charge.battery === id)?.start;
    return [
      heading(batteryName(battery)),
      h("p", [...facts, ...(battery.reason ? [reasonWords(battery.reason, start)] : [])].join(" · ")),
      battery.doubt && [
        h("p.complaint", say(`doubt.${battery.doubt}`)),
        choices(answerButtons({ battery: id, charger: battery.charger })),
      ],
      choices(
        first(battery),
        !["on_truck", "out_of_service"].includes(battery.state) && act("do.pick", () => send("pick", target)),
        EMPTY.includes(battery.state) && act("do.connect", () => chooseCharger(battery)),
        chargeOrders(battery, target),
        order("watered", target),
        order("inspected", target),
        order(battery.state === "out_of_service" ? "in_service" : "out_of_service", target),
        act("do.correct", () => correct(battery)),
        closer(),
      ),
    ];
  });
}
