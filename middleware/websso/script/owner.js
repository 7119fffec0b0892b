// The rule: a page belongs to the actor and the subject for whom it was opened, and so does all
// that was typed into it. That holds for its entry in the tab's history too.
//
// An owner is written "ACTOR:SUBJECT", where both are salted digests from the page-owner cookie
// (see internal/sso/cookie/owner.go). The subject is empty during a switch. An owner is "" if nobody is logged in.

// A page on another host cannot read the cookie, and learns its value from the server's answers.
const readsCookie = new URL(endpoint).hostname === location.hostname;
let answeredCookie;

// ownerCookie returns the cookie's value, or undefined if that is not known yet.
function ownerCookie() {
  if (!readsCookie) return answeredCookie;
  const prefix = settings.cookie + "=";
  return document.cookie.split("; ").find((pair) => pair.startsWith(prefix))?.slice(prefix.length) ?? "";
}

function ownerIn(cookie) {
  const [, actor, subject = ""] = cookie.split(":");
  return actor ? `${actor}:${subject}` : "";
}

const actorOf = (owner) => owner.split(":")[0];
const subjectOf = (owner) => owner.split(":")[1];

// Two records say for whom an entry of the history was opened. The exact one is in history.state.
// Routers such as Turbo overwrite that, so sessionStorage has a second one for the whole tab: the
// only owner that the tab has had, or unknownOwner once it has had two.
const unknownOwner = "unknown:unknown";
const recordName = "upvsauth";

function tabRecord() {
  try {
    return sessionStorage.getItem(settings.cookie);
  } catch {
    return null; // storage is blocked
  }
}

function record(owner) {
  const state = history.state ?? {};
  if (state[recordName] !== owner && Object.getPrototypeOf(state) === Object.prototype) {
    history.replaceState({ ...state, [recordName]: owner }, "");
  }
  const earlier = tabRecord();
  const next = earlier && owner && earlier !== owner ? unknownOwner : earlier || owner;
  try {
    if (next !== earlier) sessionStorage.setItem(settings.cookie, next);
  } catch { /* storage is blocked, and history.state must do */ }
}

// recordedOwner returns the owner of the history entry that this document was loaded into, or
// undefined if the entry is new. A browser restores what was typed only into an old entry.
function recordedOwner() {
  const isNew = performance.getEntriesByType("navigation")[0]?.type === "navigate";
  return history.state?.[recordName] ?? (isNew ? undefined : tabRecord() ?? unknownOwner);
}

let pageOwner = ""; // a page that was opened for nobody belongs to the first person who logs in
let restoredOwner = recordedOwner(); // set while a page that came back from the history is unchecked
let emptied = false; // final: nothing brings the page back
let reloading = false;

// checkOwner applies the rule. It returns the notice that stops the page's use, if there is one.
function checkOwner() {
  if (emptied) return empty();
  const cookie = ownerCookie();
  if (cookie === undefined) {
    cover(restoredOwner !== undefined);
    return restoredOwner === undefined ? undefined : "unchecked";
  }
  const current = ownerIn(cookie);
  if (restoredOwner) {
    const isSwitching = actorOf(current) === actorOf(restoredOwner) && !subjectOf(current);
    if (current !== restoredOwner && !isSwitching) return loadAfresh();
    pageOwner = restoredOwner;
  }
  restoredOwner = undefined;
  if (!pageOwner && subjectOf(current)) pageOwner = current;
  record(pageOwner);

  if (pageOwner && actorOf(current) !== actorOf(pageOwner)) return empty();
  const differs = pageOwner !== "" && current !== pageOwner;
  cover(differs && !subjectOf(current));
  if (differs) return subjectOf(current) ? "switched" : "switching";
}

// cover hides the page, or shows it again. An animation does that without a change to the page's
// styles, which Turbo and htmx would cache. The page's own dialogs do not inherit the body's cover.
const covers = new Map();
function cover(on) {
  if (!on) {
    covers.forEach((animation) => animation.cancel());
    return covers.clear();
  }
  for (const element of document.querySelectorAll("body, body dialog, body [popover]")) {
    if (covers.has(element)) continue;
    covers.set(element, element.animate({ opacity: [0, 0], visibility: ["hidden", "hidden"] }, { fill: "both" }));
  }
}

function empty() {
  emptied = true;
  cover(true);
  if (document.body.firstChild) document.body.replaceChildren();
  if (document.title) document.title = "";
  return "emptied";
}

// loadAfresh replaces this entry of the history with a new one, into which the browser restores
// nothing. A reload would restore the fields, and could send a form again. It waits for the load,
// or a browser that is restoring a tab could put the old text into the new page.
function loadAfresh(url = location.href) {
  const replace = () => {
    history.replaceState(null, "");
    location.replace(url.split("#")[0]);
  };
  reloading = true;
  if (document.readyState === "complete") setTimeout(replace);
  else window.addEventListener("load", () => setTimeout(replace));
  return empty();
}
