// Warns before a session ends, and offers to stay. Load it with
//   <script src="/saml/session.js" defer></script>
// It writes no markup and no style sheet, so script-src 'self' and connect-src 'self' are enough.
(() => {
  "use strict";
  // Turbo and htmx run a script again with each page that they swap in.
  const running = Symbol.for("upvsauth.session");
  if (window[running]) return;
  window[running] = true;

  const endpoint = document.currentScript.src.replace(/\.js([?#].*)?$/, "");
  const slovak = {
    lang: "sk", stay: "Predĺžiť prihlásenie", login: "Prihlásiť sa v novom okne", close: "Zavrieť",
    idle: ["Vaše prihlásenie čoskoro vyprší", "Do dvoch minút vás pre nečinnosť odhlásime."],
    failed: ["Vaše prihlásenie čoskoro vyprší", "Prihlásenie sa nepodarilo predĺžiť. Skúste to znova."],
    cap: ["Vaše prihlásenie čoskoro vyprší", "Skončí sa do dvoch minút a nedá sa predĺžiť. Prihláste sa znova v novom okne. Údaje, ktoré ste tu vyplnili, sa nestratia."],
    ended: ["Vaše prihlásenie sa skončilo", "Údaje, ktoré ste tu vyplnili, sa nestratili. Prihláste sa v novom okne a pokračujte."],
    other: ["Prihlásenie sa zmenilo", "Táto stránka bola otvorená v mene niekoho iného. Teraz konáte v mene: "],
  }, english = {
    lang: "en", stay: "Stay logged in", login: "Log in (new tab)", close: "Close",
    idle: ["Your session is about to end", "You have been inactive, so you will be logged out within two minutes."],
    failed: ["Your session is about to end", "We could not extend your session. Try again."],
    cap: ["Your session is about to end", "It ends within two minutes, and cannot be extended. Log in again in a new tab. What you have typed here stays."],
    ended: ["You are no longer logged in", "What you have typed here is still there. Log in in a new tab to go on."],
    other: ["Your login has changed", "This page was opened for someone else. You now act for: "],
  };

  const channel = window.BroadcastChannel && new BroadcastChannel("upvsauth");
  let mark; // an element in the page, which says for whom that was opened
  let restored; // the page has come back from a cache, and the server has yet to confirm it
  let latest; // the session as it was last seen
  let askAt = Infinity, endAt = Infinity, asked = 0;
  let shown, dismissed, view;

  function add(parent, tag, properties, style) {
    const element = Object.assign(parent.appendChild(document.createElement(tag)), properties);
    Object.assign(element.style, style);
    return element;
  }

  // The dialog stands beside the body, so it is neither replaced nor cached with that.
  function build() {
    const dialog = add(document.documentElement, "dialog", { id: "upvsauth-session" },
      { boxSizing: "border-box", width: "28rem", maxWidth: "calc(100% - 2rem)", padding: "1.25rem", borderRadius: ".4rem" });
    const title = add(dialog, "h2", { id: "upvsauth-session-title" }, { marginTop: 0 });
    const text = add(dialog, "p", { id: "upvsauth-session-text" }, { overflowWrap: "break-word" });
    const style = { minHeight: "44px", margin: ".25rem .5rem .25rem 0", padding: "0 1rem", font: "inherit" };
    const main = add(dialog, "button", { type: "button", onclick: act }, style);
    const close = add(dialog, "button", { type: "button", onclick: dismiss }, style);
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
    const words = /^(sk|cs|$)/i.test(document.documentElement.lang) ? slovak : english;
    view.dialog.lang = words.lang;
    view.dialog.style.fontFamily = getComputedStyle(document.body).fontFamily;
    view.close.textContent = words.close;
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

    const opened = mark.dataset;
    if (session === undefined) {
      if (method === "POST") show("failed");
      else if (Date.now() >= endAt - 120000 && !shown) show(latest.extendable ? "idle" : "cap");
      return;
    }
    if (restored && opened.actor && opened.actor !== session?.actor.id) return leave();
    restored = false;
    if (session === null) {
      askAt = endAt = Infinity;
      show(opened.actor && "ended");
    } else {
      opened.actor ??= session.actor.id;
      opened.subject ??= session.subject.id;
      latest = session;
      endAt = start + 1000 * session.expires_in;
      askAt = start + 1000 * (session.warn_in || Math.min(15, session.expires_in + 1));
      const same = session.actor.id === opened.actor && session.subject.id === opened.subject;
      show(!same ? "other" : session.warn_in > 0 ? undefined : session.extendable ? "idle" : "cap");
    }
  }

  // Back has brought up the page of someone who has left. A reload could send a form again.
  function leave() {
    document.body.replaceChildren(mark);
    location.replace(location.href.split("#")[0]);
  }

  // A page that is swapped in has no mark if it comes from the server, and a copy of
  // its old one if it comes from the cache of Turbo or htmx.
  function look() {
    const found = document.getElementById("upvsauth-page");
    if (!document.body || found && found === mark) return;
    const first = !mark;
    mark = found ?? add(document.body, "template", { id: "upvsauth-page" });
    restored = Boolean(found);
    dismissed = undefined;
    ask().then(() => first && channel?.postMessage("session"));
  }

  const askAgain = () => mark && ask();
  new MutationObserver(look).observe(document.documentElement, { childList: true, subtree: true });
  // A timer stands still while a device sleeps, and the wall clock does not.
  setInterval(() => Date.now() >= askAt && ask(), 1000);
  document.addEventListener("visibilitychange", () => document.hidden || askAgain());
  window.addEventListener("pageshow", (event) => { if (event.persisted) { restored = true; askAgain(); } });
  if (channel) channel.onmessage = askAgain;
  look();
})();
