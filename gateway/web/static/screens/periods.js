// What the screens of one delivery day share.

import { choiceField, numberField } from "../forms.js";
import { t } from "../language.js";

export function periodFields(rules) {
  return {
    zone: choiceField(
      t("Zone"),
      rules.zones.map((zone) => zone.name),
    ),
    first: numberField(t("First period"), { size: 4 }),
    last: numberField(t("Last period"), { size: 4, required: false }),
  };
}

/** In the market's shortest periods. */
export function contractOf(rules, day, { zone, first, last = first }) {
  const letters = { 60: "H", 30: "HH", 15: "Q" }[Math.min(...rules.period_minutes)];
  const ends = [...new Set([first, last].map(Number))].map(
    (number) => letters + String(number).padStart(2, "0"),
  );
  return `${zone}:${day}:${ends.join("-")}`;
}

/** A day that is past, or had no orders, counts as closed. */
export function auctionOn(ask, day) {
  return ask("get_auction", { day }).catch((error) =>
    error.code === "no_auction" ? { phase: "closed" } : Promise.reject(error),
  );
}

/** Why an auction is held or was cancelled, if it is either. */
export function setback({ day, held, cancelled }) {
  if (cancelled) return t("The auction for {0} is cancelled: {1}", day, cancelled);
  return held ? t("The auction for {0} is held: {1}", day, held) : "";
}
