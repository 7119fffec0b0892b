// The script's dialog. It is built without markup or a style sheet, so that a strict
// Content-Security-Policy allows it.

// The Slovak has no form that shows a gender.
const slovak = {
  lang: "sk",
  stay: "Predĺžiť prihlásenie", login: "Prihlásiť sa v novom okne", close: "Zavrieť", onward: "Pokračovať",
  switchBack: "Vrátiť zmenu (v novom okne)", discard: "Zahodiť vyplnené údaje",
  openedFor: "Stránka bola otvorená v mene:", actingFor: "Teraz konáte v mene:",
  idle: ["Vaše prihlásenie čoskoro vyprší", "Do dvoch minút vás pre nečinnosť odhlásime."],
  failed: ["Vaše prihlásenie čoskoro vyprší", "Prihlásenie sa nepodarilo predĺžiť. Skúste to znova."],
  cap: ["Vaše prihlásenie čoskoro vyprší", "Skončí sa do dvoch minút a nedá sa predĺžiť. Prihláste sa znova v novom okne. Údaje, ktoré ste tu vyplnili, sa nestratia."],
  ended: ["Vaše prihlásenie sa skončilo", "Údaje, ktoré ste tu vyplnili, sa nestratili. Prihláste sa v novom okne a pokračujte."],
  switching: ["Táto stránka je zakrytá", "Začali ste meniť, v mene koho konáte. Vyplnené údaje sa znova zobrazia, keď sa prihlási tá istá osoba."],
  switched: ["Prihlásenie sa zmenilo", "Táto stránka bola otvorená v mene niekoho iného. Vyplnené údaje sa nestratili, ale odoslať ich môžete, až keď zmenu vrátite."],
  emptied: ["Túto stránku sme vyprázdnili", "V tomto prehliadači sa niekto odhlásil alebo sa prihlásila iná osoba. Obsah stránky aj vyplnené údaje sme preto odstránili."],
  unchecked: ["Táto stránka je zakrytá", "Služba neodpovedá, takže nevieme, kto je tu prihlásený. Skúšame to ďalej."],
};
const english = {
  lang: "en",
  stay: "Stay logged in", login: "Log in (new tab)", close: "Close", onward: "Continue",
  switchBack: "Switch back (new tab)", discard: "Discard what I typed",
  openedFor: "The page was opened for:", actingFor: "You now act for:",
  idle: ["Your session is about to end", "You have been inactive, so you will be logged out within two minutes."],
  failed: ["Your session is about to end", "We could not extend your session. Try again."],
  cap: ["Your session is about to end", "It ends within two minutes, and cannot be extended. Log in again in a new tab. What you have typed here stays."],
  ended: ["You are no longer logged in", "What you have typed here is still there. Log in in a new tab to go on."],
  switching: ["This page is covered", "You have begun to change in whose name you act. What you typed comes back when the same person has logged in."],
  switched: ["Your login has changed", "This page was opened for someone else. What you typed is still there, and you can send it once you switch back."],
  emptied: ["This page has been emptied", "Someone has logged out in this browser, or another person has logged in. So we have removed the page and all that was typed into it."],
  unchecked: ["This page is covered", "The service does not answer, so we cannot tell who is logged in here. We keep trying."],
};

// For each notice: its buttons, and the action of the Escape key. A notice without one cannot be
// closed. Whoever presses Escape at a warning is at the keyboard, and so stays logged in.
const notices = {
  idle: { buttons: ["stay"], escape: "stay" },
  failed: { buttons: ["stay"], escape: "stay" },
  cap: { buttons: ["login", "close"], escape: "close" },
  ended: { buttons: ["login", "close"], escape: "close" },
  switching: { buttons: ["login", "discard"] },
  switched: { buttons: ["switchBack", "discard"] },
  emptied: { buttons: ["onward"] },
  unchecked: { buttons: ["discard"] },
};

let view; // the dialog's elements
let shown; // the name of the current notice
let dismissed; // the name of the notice that the person has closed

function add(parent, tag, properties, style) {
  const element = Object.assign(parent.appendChild(document.createElement(tag)), properties);
  Object.assign(element.style, style);
  return element;
}

// buildDialog puts the dialog beside the body, where Turbo and htmx neither replace nor cache it.
function buildDialog() {
  const dialog = add(document.documentElement, "dialog", { id: "upvsauth-session" },
    { boxSizing: "border-box", width: "28rem", maxWidth: "calc(100% - 2rem)", padding: "1.25rem", borderRadius: ".4rem" });
  const title = add(dialog, "h2", { id: "upvsauth-session-title" }, { marginTop: 0 });
  const text = add(dialog, "p", { id: "upvsauth-session-text" }, { overflowWrap: "break-word", whiteSpace: "pre-line" });
  const buttons = [0, 1].map((i) => add(dialog, "button", { type: "button", onclick: () => actions[notices[shown].buttons[i]]() },
    { minHeight: "44px", margin: ".25rem .5rem .25rem 0", padding: ".5rem 1rem", font: "inherit" }));
  dialog.setAttribute("role", "alertdialog");
  dialog.setAttribute("aria-labelledby", title.id);
  dialog.setAttribute("aria-describedby", text.id);
  text.setAttribute("aria-live", "assertive");
  dialog.addEventListener("cancel", (event) => {
    event.preventDefault();
    actions[notices[shown].escape]?.();
  });
  // Browsers let a second Escape close any dialog. This opens it again if the notice still holds.
  dialog.addEventListener("close", () => update());
  return { dialog, title, text, buttons };
}

// show opens the dialog with a notice, or closes it if there is none. names are subjects' names, by their labels.
function show(notice, names = {}) {
  if (notice !== dismissed) dismissed = undefined;
  const changed = notice !== shown;
  shown = notice;
  if (!notice || dismissed) return view?.dialog.close();
  if (!view?.dialog.isConnected) view = buildDialog();

  const words = /^(sk|cs)/i.test(document.documentElement.lang || settings.language) ? slovak : english;
  const [title, advice] = words[notice];
  const lines = Object.entries(names).filter(([, name]) => name).map(([label, name]) => `${words[label]} ${name}`);
  const text = [advice, ...lines].join("\n\n");
  if (view.text.textContent !== text) view.text.textContent = text;
  if (!changed && view.dialog.open) return;

  view.dialog.lang = words.lang;
  view.dialog.style.fontFamily = getComputedStyle(document.body).fontFamily;
  view.title.textContent = title;
  view.buttons.forEach((button, i) => {
    const action = notices[notice].buttons[i];
    button.textContent = action ? words[action] : "";
    button.style.display = action ? "" : "none";
  });
  if (!view.dialog.open) view.dialog.showModal();
  view.buttons[0].focus();
}

function dismiss() {
  dismissed = shown;
  show(shown);
}
