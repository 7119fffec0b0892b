"use strict";
// Keeps our own pages true while they are open. It follows the page-owner cookie, whose value is
// SALT:ACTOR:SUBJECT:LOGIN and changes at each login, switch and logout. See internal/sso/cookie/owner.go.
const settings = document.currentScript.dataset;
const element = (id) => document.getElementById(id);
const channel = window.BroadcastChannel && new BroadcastChannel("upvsauth");

function readCookie() {
  const prefix = settings.cookieName + "=";
  return document.cookie.split("; ").find((pair) => pair.startsWith(prefix))?.slice(prefix.length) ?? "";
}

function parse(cookie) {
  const [, actor = "", subject = ""] = cookie.split(":");
  return { actor, subject };
}

function setVisible(node, visible) {
  if (node && node.hidden === Boolean(visible)) node.hidden = !visible;
}

// A form belongs to the cookie that came with it. Another page may be the answer that set the cookie.
const hasForm = settings.kind === "form" || settings.kind === "abandoned form";
const openedWith = hasForm ? settings.cookie : readCookie();

// The latest login that this page knows of. At first it is the one that the page names, if any.
let login = { cookie: openedWith, until: Date.now() + 1000 * settings.seconds, isNew: false };
const loginHolds = () => login.cookie === readCookie() && Date.now() < login.until;

// dropForm puts a page of ours in this entry of the history, so that no reload can send the form
// again. In WebKit, history.replaceState would keep the form.
function dropForm() {
  element("content")?.remove();
  location.replace(settings.formDropped);
}

function showOutdated() {
  if (!element("content")) return;
  element("content").remove();
  element("outdated").hidden = false;
  document.title = element("outdated").firstElementChild.textContent;
  element("outdated").firstElementChild.focus();
}

function updatePlainPage() {
  if (readCookie() !== openedWith) showOutdated();
  else setVisible(element("who"), loginHolds());
}

let formOwner = parse(openedWith);

// isForAnother reports whether the form must not be sent for the subject that is logged in now.
function isForAnother(subject) {
  if (!subject || !formOwner.subject) return false;
  if (settings.formIsFor === "another subject") return subject === formOwner.subject;
  return settings.formIsFor === "this subject" && subject !== formOwner.subject;
}

function updateFormPage() {
  if (!element("content")) return;
  const cookie = readCookie(), now = parse(cookie);
  if (!formOwner.actor && now.subject) { // an anonymous visitor's form belongs to the first person who logs in
    formOwner = { actor: now.actor, subject: "" };
    rememberActor();
  }
  if (formOwner.actor ? now.actor !== formOwner.actor : cookie !== openedWith) return dropForm();

  const holds = loginHolds(), ready = holds && login.isNew;
  const unchanged = !login.isNew && cookie === openedWith && (holds || settings.seconds === "0");
  const switching = now.actor && !now.subject, wrong = isForAnother(now.subject);
  const needsLogin = unchanged ? loginWasOffered : !holds && !wrong;
  setVisible(element("news"), unchanged);
  setVisible(element("ready"), ready);
  setVisible(element("changed"), !unchanged && !ready);
  setVisible(element("who"), holds);
  setVisible(element("logout").form, holds);
  setVisible(element("steps"), !ready);
  setVisible(element("check"), ready && !wrong);
  setVisible(element("wrong"), wrong && !unchanged);
  setVisible(element("login")?.parentNode, needsLogin);
  setVisible(element("switch").form, unchanged ? switchWasOffered : ready || wrong);
  setVisible(element("again"), !wrong && !switching);
  element("switch").classList.toggle("second", ready && !wrong);
  element("resend").classList.toggle("second", !ready && Boolean(element("steps")));
  document.title = document.querySelector("#news:not([hidden]) h1, [role=status] h1:not([hidden])").textContent;
}

// A reload may send a form that someone else typed. We help to send it only if the tab remembers
// that we refused a form of this actor's. Even then an earlier attempt may have been accepted.
const isFirstAttempt = performance.getEntriesByType("navigation")[0]?.type === "navigate";
const recordName = settings.cookieName + " form";
function rememberActor() {
  try {
    sessionStorage.setItem(recordName, formOwner.actor);
  } catch { /* storage is blocked */ }
}

function isKnownForm() {
  if (isFirstAttempt) return true;
  try {
    return sessionStorage.getItem(recordName) === formOwner.actor;
  } catch {
    return false;
  }
}

function offerToResend() {
  // In WebKit, and so in every browser on an iPhone, a script's reload is a GET that loses
  // the form. Only the browser's own reload sends it again.
  if ("webkitConvertPointFromNodeToPage" in window || navigator.vendor.startsWith("Apple")) return;
  const button = element("resend");
  const setSending = (sending) => {
    button.disabled = sending;
    setVisible(element("sending"), sending);
  };
  button.hidden = false;
  element("reload").hidden = true;
  button.onclick = () => {
    updateFormPage();
    if (!button.isConnected || element("again").hidden) return;
    setSending(true); // until the answer replaces this page, however long that takes
    location.reload();
  };
  window.addEventListener("pageshow", () => setSending(false));
}

function hearOfLogins() {
  // The new tab has no page to return to: it closes, and this one goes on.
  const inNewTab = (url) => url + (url.includes("?") ? "&" : "?") + "window";
  if (element("login")) element("login").href = inNewTab(element("login").href);
  element("switch").form.action = inNewTab(element("switch").form.action);
  if (channel) channel.onmessage = ({ data }) => {
    if (!data.cookie || !element("content") || formOwner.actor && parse(data.cookie).actor !== formOwner.actor) return;
    login = { cookie: data.cookie, until: data.until, isNew: true };
    element("actor").textContent = data.actor;
    element("acting").textContent = data.name;
    updateFormPage();
    element("ready")?.focus();
  };
}

function watch(update) {
  setInterval(update, 1000);
  for (const type of ["visibilitychange", "focus", "pageshow"]) window.addEventListener(type, update, true);
  update();
}

const loginWasOffered = element("login")?.parentNode.hidden === false;
const switchWasOffered = element("switch")?.form.hidden === false;

if (!hasForm) {
  watch(updatePlainPage);
} else if (settings.kind === "form" && isKnownForm()) {
  rememberActor();
  setVisible(element("repeated"), !isFirstAttempt);
  // The page's own ways out leave no form behind in the history. Its logout has a tab of its own.
  element("back")?.addEventListener("click", (event) => {
    event.preventDefault();
    location.replace(event.currentTarget.href);
  });
  offerToResend();
  hearOfLogins();
  watch(updateFormPage);
} else {
  dropForm();
}
if (settings.kind === "new tab") {
  channel?.postMessage({ cookie: openedWith, until: login.until, actor: element("actor").textContent, name: element("acting").textContent });
  window.close();
}
