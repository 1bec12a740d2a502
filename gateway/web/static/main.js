// The frame around the screens: logging in, the menu, the clock and the sign of a stale connection.

import { dialog, toast } from "./dialogs.js";
import { button, h, setText } from "./dom.js";
import { clock, now, setTime, setZone } from "./format.js";
import { form, textField } from "./forms.js";
import { language, switchLanguage, t, word } from "./language.js";
import { Link } from "./link.js";
import { tellNews } from "./news.js";
import { auctionScreen } from "./screens/auction.js";
import { balancingScreen } from "./screens/balancing.js";
import { bilateralScreen } from "./screens/bilateral.js";
import { controlScreen } from "./screens/control.js";
import { dayScreen } from "./screens/day.js";
import { participantsScreen } from "./screens/participants.js";
import { resultsScreen } from "./screens/results.js";
import { statementsScreen } from "./screens/statements.js";
import { tradeScreen } from "./screens/trade.js";
import { troubleSign } from "./trouble.js";

const PARTICIPANTS = ["trader", "observer"];
const SYSTEM = ["operator", "tso"];
const SCREENS = [
  ["trade", t("Intraday"), tradeScreen, PARTICIPANTS],
  ["auction", t("Day-ahead"), auctionScreen, PARTICIPANTS],
  ["bilateral", t("Bilateral"), bilateralScreen, PARTICIPANTS],
  ["day", t("The day"), dayScreen, SYSTEM],
  ["participants", t("Participants"), participantsScreen, ["operator"]],
  ["control", t("Halts and recalls"), controlScreen, ["operator"]],
  ["balancing", t("Balancing"), balancingScreen, [...PARTICIPANTS, ...SYSTEM]],
  ["statements", t("Statements"), statementsScreen, PARTICIPANTS],
  ["results", t("Results"), resultsScreen, [...PARTICIPANTS, ...SYSTEM, undefined]],
];

/** A token in a link is taken out of the address at once, and lasts as long as the tab. */
function takeToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) {
    sessionStorage.setItem("token", token);
    history.replaceState(null, "", location.pathname);
  }
  return token;
}

function logIn(token) {
  if (token) sessionStorage.setItem("token", token);
  else sessionStorage.removeItem("token");
  location.replace(location.pathname);
}

function askForToken() {
  const token = textField(t("Token"), { type: "password", size: 36 });
  dialog(t("Log in"), form({ token }, [t("Log in"), (values) => logIn(values.token)]));
  token.control.focus();
}

/** What a screen is given. All that it starts through this ends when the screen is left. */
function stage(link, market, signal) {
  const on = (types, listener) => types.split(" ").forEach((type) => link.on(type, listener, signal));
  const quietly = (work) => async () => {
    try {
      if (!signal.aborted && (link?.isUp ?? true)) await work();
    } catch (error) {
      if (error.code !== "offline") toast(error.message, "bad");
    }
  };
  function every(ms, work) {
    const timer = setInterval(() => document.hidden || work(), ms);
    signal.addEventListener("abort", () => clearInterval(timer));
  }
  /** Runs `load` now, after each reconnection and, if given, every `ms`. Returns it, to run again. */
  function keep(load, ms) {
    const again = quietly(load);
    if (link) on("up", again);
    if (ms) every(ms, again);
    queueMicrotask(again);
    return again;
  }
  const ask = (type, fields) => link.ask(type, fields);
  return { link, market, signal, on, every, keep, quietly, ask, role: link?.login.role };
}

function frame(link, market) {
  const role = link?.login.role;
  const screens = SCREENS.filter(([, , , roles]) => roles.includes(role));
  const menu = h(
    "nav",
    {},
    screens.map(([name, title]) => h("a", { href: `#${name}` }, title)),
  );
  const time = h("time", { title: market.time_zone });
  document
    .querySelector("header")
    .replaceChildren(
      h("strong.brand", {}, h("img", { src: "static/icon.svg", alt: "" }), "Wattbook"),
      menu,
      h(
        "div.who",
        {},
        time,
        link && h("span.name", {}, link.login.participant ?? word(role)),
        button(language === "uk" ? "English" : "Українська", switchLanguage, "small"),
        link
          ? button(t("Log out"), () => logIn(null), "small")
          : button(t("Log in"), askForToken, "small primary"),
      ),
    );
  const tick = () => setText(time, `${clock(now())} ${market.time_zone.split("/").at(-1)}`);
  tick();
  setInterval(tick, 250);
  if (role === "operator") {
    document.querySelector("main").before(troubleSign(stage(link, market, new AbortController().signal)));
  }

  let leaving;
  function show() {
    const index = Math.max(
      screens.findIndex(([name]) => location.hash === `#${name}`),
      0,
    );
    const [name, title, screen] = screens[index];
    leaving?.abort();
    leaving = new AbortController();
    [...menu.children].forEach((item, at) => (item.ariaCurrent = at === index ? "page" : null));
    document.title = `${title} · Wattbook`;
    const main = document.querySelector("main");
    main.className = name;
    main.replaceChildren(...screen(stage(link, market, leaving.signal)).filter(Boolean));
  }
  addEventListener("hashchange", () => (takeToken() ? location.reload() : show()));
  show();
}

function watch(link) {
  const sign = document.getElementById("stale");
  function showState() {
    document.body.classList.toggle("stale", !link.isUp);
    sign.hidden = link.isUp && !link.login.is_standby;
    sign.textContent = link.isUp
      ? t("This server was a standby when you connected. It takes no orders until it leads.")
      : t(
          "No connection since {0}. What you see is stale, and nothing can be sent. Reconnecting…",
          clock(now()),
        );
  }
  link.on("up", showState);
  link.on("down", () => document.body.classList.contains("stale") || showState());
}

async function start() {
  document.documentElement.lang = language;
  takeToken();
  const market = await (await fetch("public/market.json")).json();
  setZone(market.time_zone);
  setTime(market.time);
  const token = sessionStorage.getItem("token");
  if (!token) return frame(null, market);
  const link = new Link(token);
  const started = new AbortController();
  watch(link);
  tellNews(link);
  link.on("refused", async () => {
    await dialog(t("Log in"), h("p", {}, t("This token is not valid, or has been revoked.")));
    logIn(null);
  });
  link.on(
    "up",
    () => {
      started.abort();
      // Once this event has been told, so that the first screen does not load twice.
      queueMicrotask(() => frame(link, market));
    },
    started.signal,
  );
}

start();
