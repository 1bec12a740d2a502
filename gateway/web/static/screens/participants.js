// The operator's register: participants, their funds and limits, and tokens.

import { attempt, confirmed, dialog } from "../dialogs.js";
import { h, panel } from "../dom.js";
import { price } from "../format.js";
import { choiceField, form, numberField, textField } from "../forms.js";
import { t, word } from "../language.js";
import { actions, column, numeric, table } from "../table.js";

const SHOWN = 200;

export function participantsScreen({ ask, keep, link }) {
  /** With a `question`, it asks first. */
  async function act(type, fields, question, yes) {
    if (question && !(await confirmed(question, yes))) return;
    const { token } = await ask(type, fields);
    await load();
    if (!token) return t("Done.");
    const shown = h("input.token", {
      readOnly: true,
      value: token,
      "aria-label": t("Token"),
      onfocus: () => shown.select(),
    });
    dialog(t("Token"), h("div", {}, h("p", {}, t("Copy it now. It is shown only this once.")), shown));
  }
  const isSuspended = (row) => row.barred?.includes("access_closed");
  const suspend = ({ participant }) =>
    attempt(() =>
      act(
        "suspend_participant",
        { participant },
        t("Suspend {0} and deactivate its orders?", participant),
        t("Suspend"),
      ),
    );
  const accounts = table(
    [
      column(t("Participant"), (row) => row.participant),
      column(t("Roles"), (row) => row.market_roles.map(word).join(", "), "wide"),
      numeric(t("Available"), (row) => price(row.available)),
      numeric(t("Reserved"), (row) => price(row.reserved), "wide"),
      numeric(t("Receivable"), (row) => price(row.receivable), "wide"),
      numeric(t("Owed"), (row) => price(row.owed ?? 0), "wide"),
      numeric(t("Trade limit"), (row) => price(row.trade_limit), "wide"),
      column(t("Status"), (row) => row.barred?.map(word).join(", "), "wide bad"),
      actions(
        [t("Suspend"), suspend, (row) => !isSuspended(row)],
        [
          t("Reinstate"),
          ({ participant }) => attempt(() => act("reinstate_participant", { participant })),
          isSuspended,
        ],
      ),
    ],
    { key: (row) => row.participant },
  );
  const revoke = ({ token_id }) =>
    attempt(() =>
      act("revoke_token", { token_id }, t("Revoke token {0} and close its sessions?", token_id), t("Revoke")),
    );
  const tokens = table(
    [
      numeric("#", (row) => row.token_id),
      column(t("Role"), (row) => word(row.role)),
      column(t("Participant"), (row) => row.participant),
      column(t("Person"), (row) => row.person, "wide"),
      actions([t("Revoke"), revoke]),
    ],
    { key: (row) => row.token_id },
  );
  const search = textField(t("Find"), { required: false, type: "search", oninput: () => load() });
  const [payee, limited, holder] = [0, 1, 2].map(() => choiceField(t("Participant")));

  const load = keep(async () => {
    const [{ participants }, issued] = await Promise.all([ask("list_participants"), ask("list_tokens")]);
    const names = participants.map((each) => each.participant);
    for (const each of [payee, limited, holder]) each.offer(names);
    const fits = (row) => (row.participant ?? "").toLowerCase().includes(search.value()?.toLowerCase() ?? "");
    const withAccount = async (row) => ({
      ...row,
      ...(await ask("get_account", { participant: row.participant })),
    });
    accounts.update(await Promise.all(participants.filter(fits).slice(0, SHOWN).map(withAccount)));
    tokens.update(issued.tokens.filter((row) => !row.revoked && fits(row)));
  }, 5000);

  const named = (names) => names.map((name) => [name, word(name)]);
  const joining = {
    participant: textField(t("Name")),
    eic: textField("EIC", { required: false, size: 16 }),
    role: choiceField(t("Role"), named(["trader", "producer", "supplier", "consumer"])),
  };
  const moving = (type, question, yes) => [
    yes,
    (v) => act(type, v, question(`${price(v.amount)} ${link.rules.currency}`, v.participant), yes),
    "",
  ];
  const role = choiceField(t("Role"), named(["trader", "observer", "tso", "operator"]), () =>
    holder.show(["trader", "observer"].includes(role.value())),
  );
  const list = panel(t("Participants"), h("div.bar", {}, search.element), accounts.element);
  list.classList.add("across");
  return [
    list,
    panel(
      t("Add a participant"),
      form(joining, [
        t("Add"),
        ({ role, ...rest }) => act("add_participant", { ...rest, market_roles: [role] }),
      ]),
    ),
    panel(
      t("Funds"),
      form(
        { participant: payee, amount: numberField(t("Amount"), { size: 14 }) },
        moving("deposit", (...terms) => t("Deposit {0} for {1}?", ...terms), t("Deposit")),
        moving("withdraw", (...terms) => t("Pay {0} out to {1}?", ...terms), t("Pay out")),
      ),
      form(
        {
          participant: limited,
          amount: numberField(t("Trade limit; empty for none"), { required: false, size: 14 }),
        },
        [t("Set the limit"), (values) => act("set_trade_limit", values), ""],
      ),
    ),
    panel(
      t("Tokens"),
      form({ role, participant: holder, person: textField(t("Person"), { required: false, size: 12 }) }, [
        t("Issue"),
        (values) => act("issue_token", values),
      ]),
      tokens.element,
    ),
  ];
}
