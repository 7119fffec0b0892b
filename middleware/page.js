"use strict";
const element = (id) => document.getElementById(id);
const channel = window.BroadcastChannel && new BroadcastChannel("upvsauth");
const resend = element("resend"), login = element("login"), other = element("switch"), acting = element("acting");

// In WebKit, and so in every browser on an iPhone, a script's reload is a GET that loses
// the form. Only the browser's own reload sends it again.
const webKit = "webkitConvertPointFromNodeToPage" in window || navigator.vendor.startsWith("Apple");

function offerButton() {
  resend.hidden = false;
  element("reload").hidden = true;
  resend.onclick = () => {
    // A double click must not send twice, and a question that is declined must not end it all.
    resend.disabled = true;
    setTimeout(() => { resend.disabled = false; }, 5000);
    location.reload();
  };
}

function showLogin({ subject, name }) {
  if (!subject) return;
  const wrong = subject === acting?.dataset.subject; // the form was refused for this very one
  element("subject").textContent = name;
  element("ready").hidden = other.form.hidden = false;
  element("news").hidden = element("steps").hidden = true;
  element("check").hidden = element("again").hidden = wrong;
  element("wrong").hidden = !wrong;
  if (login) login.parentNode.hidden = true;
  element("again").after(other.form);
  other.classList.toggle("second", !wrong);
  resend.classList.remove("second");
  const heading = element("ready").firstElementChild;
  document.title = heading.textContent;
  heading.focus();
}

if (resend) {
  if (!webKit) offerButton();
  // The new tab has no page to return to: it closes, and this one goes on.
  const alone = (url) => url + (url.includes("?") ? "&" : "?") + "window";
  if (login) login.href = alone(login.href);
  if (other) other.form.action = alone(other.form.action);
  if (other && channel) channel.onmessage = (event) => showLogin(event.data);
} else {
  channel?.postMessage({ subject: acting.dataset.subject, name: acting.textContent });
  window.close();
}
