"use strict";
const resend = document.getElementById("resend");
const channel = window.BroadcastChannel && new BroadcastChannel("upvsauth");
if (resend) {
  resend.hidden = false;
  resend.onclick = () => location.reload();
  // The new tab has no page to return to: it closes, and this one goes on.
  const alone = (url) => url + (url.includes("?") ? "&" : "?") + "window";
  const login = document.getElementById("login"), other = document.getElementById("switch");
  if (login) login.href = alone(login.href);
  if (other) other.form.action = alone(other.form.action);
  if (channel) channel.onmessage = (event) => {
    if (event.data !== "login") return;
    document.getElementById("ready").hidden = false;
    for (const button of [login, other]) button?.classList.add("second");
    resend.classList.remove("second");
    resend.focus();
  };
} else {
  channel?.postMessage("login");
  window.close();
}
