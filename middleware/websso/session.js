// Warns before a session ends, and offers to stay. Load it with
//   <script src="/saml/session.js" defer></script>
// It writes no markup and no style sheet, so script-src 'self' and connect-src 'self' are enough.
(() => {
  "use strict";
  const endpoint = document.currentScript.src.replace(/\.js([?#].*)?$/, "");
  const words = /^(sk|cs|$)/i.test(document.documentElement.lang) ? {
    lang: "sk", stay: "Zostať prihlásený", login: "Prihlásiť sa (nová karta)", close: "Zavrieť",
    idle: ["Vaše prihlásenie čoskoro vyprší", "Do dvoch minút vás pre nečinnosť odhlásime."],
    failed: ["Vaše prihlásenie čoskoro vyprší", "Prihlásenie sa nepodarilo predĺžiť. Skúste to znova."],
    cap: ["Vaše prihlásenie čoskoro vyprší", "Skončí sa do dvoch minút a nedá sa predĺžiť. Prihláste sa znova v novej karte. To, čo ste tu vyplnili, zostane."],
    ended: ["Už nie ste prihlásení", "To, čo ste tu vyplnili, zostalo. Prihláste sa v novej karte a pokračujte."],
    other: ["Prihlásenie sa zmenilo", "Táto stránka bola otvorená za niekoho iného. Teraz konáte za: "],
  } : {
    lang: "en", stay: "Stay logged in", login: "Log in (new tab)", close: "Close",
    idle: ["Your session is about to end", "You have been inactive, so you will be logged out within two minutes."],
    failed: ["Your session is about to end", "We could not extend your session. Try again."],
    cap: ["Your session is about to end", "It ends within two minutes, and cannot be extended. Log in again in a new tab. What you have typed here stays."],
    ended: ["You are no longer logged in", "What you have typed here is still there. Log in in a new tab to go on."],
    other: ["Your login has changed", "This page was opened for someone else. You now act for: "],
  };

  const channel = window.BroadcastChannel && new BroadcastChannel("upvsauth");
  let first, latest; // the session as the page found it, and as it was last seen
  let askAt = Infinity, endAt = Infinity, asked = 0;
  let shown, dismissed, view;

  function add(parent, tag, properties, style) {
    const element = Object.assign(parent.appendChild(document.createElement(tag)), properties);
    Object.assign(element.style, style);
    return element;
  }

  function build() {
    const dialog = add(document.body, "dialog", { id: "upvsauth-session", lang: words.lang },
      { boxSizing: "border-box", width: "28rem", maxWidth: "calc(100% - 2rem)", padding: "1.25rem", borderRadius: ".4rem" });
    const title = add(dialog, "h2", { id: "upvsauth-session-title" }, { marginTop: 0 });
    const text = add(dialog, "p", { id: "upvsauth-session-text" }, { overflowWrap: "break-word" });
    const style = { minHeight: "44px", margin: ".25rem .5rem .25rem 0", padding: "0 1rem", font: "inherit" };
    const main = add(dialog, "button", { type: "button", onclick: act }, style);
    const close = add(dialog, "button", { type: "button", textContent: words.close, onclick: dismiss }, style);
    dialog.setAttribute("role", "alertdialog");
    dialog.setAttribute("aria-labelledby", title.id);
    dialog.setAttribute("aria-describedby", text.id);
    text.setAttribute("aria-live", "assertive");
    // Whoever presses Escape is there, and so stays.
    dialog.addEventListener("cancel", (event) => { event.preventDefault(); (canStay() ? act : dismiss)(); });
    return { dialog, title, text, main, close };
  }

  const canStay = () => shown === "idle" || shown === "failed";

  function act() {
    if (canStay()) ask("POST");
    else window.open(latest.login_url + "?window", "_blank", "noopener");
  }

  function dismiss() {
    dismissed = shown;
    show(shown);
  }

  function show(state) {
    if (state !== dismissed) dismissed = undefined;
    const changed = state !== shown;
    shown = state;
    if (!state || dismissed) return view?.dialog.close();
    if (!changed && view?.dialog.open) return;
    if (!view?.dialog.isConnected) view = build();
    view.title.textContent = words[state][0];
    view.text.textContent = words[state][1] + (state === "other" ? latest.subject.name || latest.subject.id : "");
    view.main.textContent = canStay() ? words.stay : words.login;
    view.main.style.display = state === "other" ? "none" : "";
    view.close.style.display = canStay() ? "none" : "";
    if (!view.dialog.open) view.dialog.showModal();
    (state === "other" ? view.close : view.main).focus();
  }

  // Another tab or a fetch may have extended the session, so only the server's word opens the dialog.
  async function ask(method = "GET") {
    const turn = ++asked, start = Date.now();
    askAt = start + 15000;
    let session;
    try {
      const response = await fetch(endpoint, { method, credentials: "include", cache: "no-store", headers: { Accept: "application/json" } });
      session = response.status === 401 ? null : response.ok ? await response.json() : undefined;
    } catch { /* no answer: the same as an outage */ }
    if (method === "POST" && session !== undefined) channel?.postMessage("session");
    if (turn !== asked) return;

    if (session === undefined) {
      if (method === "POST") show("failed");
      else if (Date.now() >= endAt - 120000 && !shown) show(latest.extendable ? "idle" : "cap");
    } else if (session === null) {
      askAt = endAt = Infinity;
      if (first) show("ended");
    } else {
      first ??= session;
      latest = session;
      endAt = start + 1000 * session.expires_in;
      askAt = start + 1000 * (session.warn_in || Math.min(15, session.expires_in + 1));
      const same = session.actor.id === first.actor.id && session.subject.id === first.subject.id;
      show(!same ? "other" : session.warn_in > 0 ? undefined : session.extendable ? "idle" : "cap");
    }
  }

  // A timer stands still while a device sleeps, and the wall clock does not.
  setInterval(() => Date.now() >= askAt && ask(), 1000);
  document.addEventListener("visibilitychange", () => document.hidden || ask());
  if (channel) channel.onmessage = () => ask();
  ask().then(() => channel?.postMessage("session"));
})();
