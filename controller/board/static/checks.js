// Saying what is really on a charger or in the rack: the answers to `check` and `identify`.

import { command, send, showDone } from "./actions.js";
import { button, h, icon } from "./dom.js";
import { room } from "./live.js";
import { asksWhatIsOn } from "./phrases.js";
import { choices, closeSheet, closer, heading, openSheet } from "./sheet.js";
import { say } from "./words.js";

const ICONS = { ready: "full", waiting: "flat", on_truck: "cross" };

const isCharging = (charger) => room.charger(charger)?.state === "charging";

/** A charger that has given up on a battery starts afresh only when it is plugged in again. */
function afterEmpty({ battery, charger }) {
  const givenUp = battery ? !isCharging(charger) : room.charger(charger)?.state === "complete";
  if (!charger || !givenUp) return showDone;
  return (reply) =>
    openSheet(() => [
      heading(say("check.replug", { charger }), "plug"),
      h("p", say("check.replug_why")),
      reply.warning && h("p.complaint", reply.warning),
      choices(button(".primary", closeSheet, say("ok"))),
    ]);
}

function stillOpen({ battery, charger }) {
  if (!battery) return room.get("tasks").tasks.some(asksWhatIsOn(charger));
  const known = room.batteries.get(battery);
  return known?.doubt && known.charger === charger;
}

function answer(subject, state) {
  const { battery, charger } = subject;
  const fields = { battery, charger, state };
  if (state === "on_truck") return command("set_state", fields);
  const tell = (type) =>
    send(
      "command",
      { command: "set_state", ...fields, type },
      state === "waiting" ? afterEmpty(subject) : showDone,
    );
  const fitting = room.site.chargers[charger] ?? [];
  if (fitting.length < 2) return tell(battery ? null : fitting[0]);
  // The guessed type is not marked, since it would be pressed without a look.
  const offer = (type) => button("", () => tell(type), { "data-key": type }, `${say("type")} ${type}`);
  openSheet(() =>
    stillOpen(subject)
      ? [heading(say("check.type", { charger }), "doubt"), choices(fitting.map(offer), closer("cancel"))]
      : [heading(say("check.settled"), "tick"), choices(closer())],
  );
}

/** `subject` has a `battery`, a `charger` or both. No answer stands out as the usual one. */
export function answerButtons(subject) {
  const states = ["ready", "waiting", ...(subject.battery ? ["on_truck"] : [])];
  const key = (state) => (state === "waiting" && isCharging(subject.charger) ? "charging" : state);
  return states.map((state) =>
    button(
      "",
      () => answer(subject, state),
      { "data-key": state },
      icon(ICONS[state]),
      say(`check.${key(state)}`),
    ),
  );
}
