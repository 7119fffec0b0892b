// Warns before the session ends, and ties the dialog and the owner's rule to the page's events.

const channel = window.BroadcastChannel && new BroadcastChannel("upvsauth");
const retryAfter = 15000;

let session; // as the server last described it
let warning; // the notice about the session's end, if one is due
let askAt = Infinity, endAt = Infinity, asked = 0;
let unanswered = false; // the last question to the server has failed
let lastCookie = ownerCookie();
const subjectNames = new Map(); // by owner, and only in memory

const actions = {
  stay: () => ask("POST"),
  login: () => window.open(settings.loginURL, "_blank", "noopener"),
  close: dismiss,
  onward: leavePage,
  discard: leavePage,
  // The switch takes a POST. It goes by fetch, since the page's form-action may not allow the IdP.
  // The tab is opened first, because a browser allows that only during the click.
  async switchBack() {
    const tab = window.open("", "_blank");
    if (!tab) return;
    try {
      const answer = await fetch(settings.switchURL, { method: "POST", credentials: "include", headers: { Accept: "application/json" } });
      tab.opener = null;
      tab.location = (await answer.json()).logout_url ?? settings.loginURL;
    } catch {
      tab.close();
    }
  },
};

// leavePage goes to the home page, since this page's URL may name its subject. A front end on
// another origin has no such guard, and starts again where it is.
function leavePage() {
  loadAfresh(new URL(settings.homeURL).origin === location.origin ? settings.homeURL : location.href);
}

// update shows what is true now. It reports whether the page may be used.
function update() {
  if (!document.body) return true;
  const obstacle = checkOwner();
  const cookie = ownerCookie();
  if (obstacle === "switched") {
    show(obstacle, { openedFor: subjectNames.get(pageOwner), actingFor: subjectNames.get(ownerIn(cookie)) });
  } else if (obstacle === "unchecked" && !unanswered || reloading) {
    show(undefined); // the wait is short, and a dialog would only flash
  } else {
    show(obstacle ?? warning);
  }
  if (cookie !== lastCookie) {
    lastCookie = cookie;
    ask();
  }
  return !obstacle;
}

// ask reads the session, or extends it with a POST. Another tab or a fetch may have extended it
// too, so a warning is shown only on the server's word.
async function ask(method = "GET") {
  if (emptied) return;
  const turn = ++asked, start = Date.now();
  askAt = start + retryAfter;
  let answer, cookie; // answer is null if there is no session, and undefined in an outage
  try {
    const response = await fetch(endpoint, { method, credentials: "include", cache: "no-store", headers: { Accept: "application/json" } });
    cookie = response.headers.get("Upvs-Page-Owner") ?? undefined;
    answer = response.status === 401 ? null : response.ok ? await response.json() : undefined;
  } catch { /* no answer: the same as an outage */ }
  if (method === "POST" && answer !== undefined) channel?.postMessage("session");
  if (turn !== asked) return;

  unanswered = cookie === undefined;
  answeredCookie = cookie ?? answeredCookie;
  if (!readsCookie) lastCookie = answeredCookie;
  if (answer) {
    session = answer;
    subjectNames.set(ownerIn(cookie ?? ""), session.subject.name || session.subject.id);
    endAt = start + 1000 * session.expires_in;
    askAt = start + 1000 * (session.warn_in || Math.min(15, session.expires_in + 1));
    if (!readsCookie) askAt = Math.min(askAt, start + retryAfter); // to hear of a logout
    warning = session.warn_in > 0 ? undefined : warningOfEnd();
    mark.dataset.answered = "";
  } else if (answer === null) {
    endAt = Infinity;
    if (readsCookie) askAt = Infinity; // the cookie will tell of the next login
    warning = session && "ended";
  } else if (method === "POST") {
    warning = "failed";
  } else if (Date.now() >= endAt - 120000) {
    warning ??= warningOfEnd();
  }
  update();
  mark.dataset.owner = pageOwner;
}

const warningOfEnd = () => session.extendable ? "idle" : "cap";

// Turbo and htmx swap pages into one document, and keep copies of them for Back. The mark is an
// element that is copied with the page, and says who owns it. A page from the server has none.
let mark;
function noticeNewPage() {
  if (!document.body) return;
  if (emptied) return empty();
  const found = document.getElementById("upvsauth-page");
  if (found && found === mark) return;
  const isFirst = !mark;
  mark = found ?? add(document.body, "template", { id: "upvsauth-page" });
  if (found) restoredOwner = found.dataset.owner ?? unknownOwner;
  dismissed = undefined;
  update();
  mark.dataset.owner = pageOwner;
  ask().then(() => isFirst && channel?.postMessage("session"));
}

function lookAgain() {
  if (!mark) return;
  update();
  ask();
}

// The page may have lost its owner since the last tick, so each use of it is checked first.
function guardUse(event) {
  if (view?.dialog.contains(event.target) || update()) return;
  event.preventDefault();
  event.stopImmediatePropagation();
}

new MutationObserver(noticeNewPage).observe(document.documentElement, { childList: true, subtree: true });
for (const type of ["click", "submit"]) window.addEventListener(type, guardUse, true);
// A timer stands still while a device sleeps, and the wall clock does not.
setInterval(() => { if (mark) update(); if (Date.now() >= askAt) ask(); }, 1000);
document.addEventListener("visibilitychange", () => document.hidden || lookAgain());
window.addEventListener("focus", () => readsCookie ? update() : lookAgain());
if (channel) channel.onmessage = lookAgain;

// The back-forward cache shows a page before any script runs, so the page is put away covered.
window.addEventListener("pagehide", () => cover(true));
window.addEventListener("pageshow", (event) => {
  if (!event.persisted) return;
  if (emptied) return loadAfresh();
  restoredOwner ??= pageOwner;
  answeredCookie = undefined;
  lookAgain();
});
// An entry within this document can be from before the document was loaded afresh.
window.addEventListener("popstate", (event) => {
  restoredOwner ??= event.state?.[recordName] ?? pageOwner;
  update();
});
noticeNewPage();
